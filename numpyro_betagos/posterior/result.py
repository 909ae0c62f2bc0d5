"""The result of the one-call Normal model."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from numpyro_betagos.posterior import diagnostics
from numpyro_betagos.posterior.fit_record import FitRecord
from numpyro_betagos.posterior.posterior import Posterior
from numpyro_betagos.posterior.prediction.models import FittedNormal
from numpyro_betagos.posterior.saving import fit_file
from numpyro_betagos.process.theory.checks import Prior

if TYPE_CHECKING:
    from numpyro_betagos.posterior.export.groups import ArviZData
    from numpyro_betagos.posterior.monitoring.monitor import Monitor
    from numpyro_betagos.posterior.monitoring.start import MonitorOptions

_TRACES = ("tau", "num_clusters", "log_density")


class Fit(Posterior):
    """The :class:`Posterior` that :func:`~numpyro_betagos.fit` returns and :meth:`load` reads.

    Attributes:
        samples: `mu`, `cluster` and `pairing`, of shape `(chain, draw, n)`, and the noise scale
            `tau`, `num_clusters` and `log_density`, of shape `(chain, draw)`. They are thinned
            when a sequence is too long to keep every draw.
        traces: `tau`, `num_clusters` and `log_density` at every iteration.
        moments: If `samples` is thinned, the `mean` and `sd` of each level and the probability of
            each `change`, over every iteration. Otherwise None.
        prior: The prior of the pairing labels.
        base_loc: Mean of the Normal base.
        base_scale: Its standard deviation.
        weights: Relative precisions of the observations, or None if they are equal.
        settings: The other options of the fit, with `df` if the noise is Student-t, and the
            `resolution` to which the values were rounded.
    """

    def __init__(
        self,
        samples: Mapping[str, ArrayLike],
        *,
        y: ArrayLike,
        index: Iterable[Hashable] | None,
        prior: Prior,
        base_loc: float,
        base_scale: float,
        settings: Mapping[str, Any],
        traces: Mapping[str, ArrayLike] | None = None,
        moments: Mapping[str, ArrayLike] | None = None,
        weights: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        if absent := {"mu", "cluster", "pairing", *_TRACES} - set(samples):
            raise ValueError(f"The samples lack {', '.join(sorted(absent))}.")
        self.samples = {site: np.asarray(values) for site, values in samples.items()}
        super().__init__(self.samples["cluster"], level=self.samples["mu"], y=y, index=index)
        self.name = self.name if name is None else str(name)
        self.traces = {site: np.asarray((traces or samples)[site]) for site in _TRACES}
        self.moments = self._moments = (
            None if moments is None else {key: np.asarray(moments[key], float) for key in moments}
        )
        self.prior = prior
        self.base_loc, self.base_scale = float(base_loc), float(base_scale)
        self.weights = None if weights is None else np.asarray(weights, float)
        self.settings = dict(settings)
        self._pairing = self.samples["pairing"]
        tau, df = self.samples["tau"].ravel(), self._record().df
        self._model = FittedNormal(prior, self.base_loc, self.base_scale, tau, df)

    def summary(self, *, prob: float = 0.9) -> str:
        """That of :meth:`Posterior.summary`. If neighbours are alike, it points to `segment`."""
        text, likeness = super().summary(prob=prob), diagnostics.plain_order(self.y)
        if spacing := self._record().resolution:
            text += (
                f"\nThe values are rounded to steps of {spacing:g}; tau is the noise before that."
            )
        if likeness is None:
            return text
        return (
            f"{text}\nNote: these data are plainly ordered (neighbours have a rank correlation of "
            f"{likeness:.2f}), and this model\ntakes any drift for new clusters. For change "
            "points, use segment(y) or betagos segment."
        )

    def to_arviz(self, *, log_likelihood: bool = True) -> "ArviZData":
        """Convert to an `InferenceData` on ArviZ 0.23, or a `DataTree` on ArviZ 1.

        The posterior holds `mu`, `tau`, `num_clusters` and `log_density`. Cluster ids and pairing
        labels are left out, because their diagnostics mean nothing.

        Args:
            log_likelihood: Whether to add the pointwise log likelihood that `arviz.loo` needs.
                It covers the observations that are not missing.
        """
        from numpyro_betagos.posterior.export.from_fit import fit_groups
        from numpyro_betagos.posterior.export.groups import assemble

        return assemble(fit_groups(self._record(), log_likelihood))

    def to_netcdf(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write :meth:`to_arviz` as a file that `arviz.from_netcdf` reads on either version."""
        from numpyro_betagos.posterior.export.from_fit import fit_groups
        from numpyro_betagos.posterior.export.groups import write_netcdf

        write_netcdf(fit_groups(self._record(), True), path, overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole fit for :meth:`load`, as a versioned `.npz` archive without pickle."""
        fit_file.write_fit(self._record(), path, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Fit":
        """Read a fit written by :meth:`save`, in this release or an earlier one."""
        return cls(**fit_file.read_fit(path)._asdict())

    def _record(self) -> FitRecord:
        return FitRecord._make(getattr(self, field) for field in FitRecord._fields)

    def _monitor(self, options: "MonitorOptions") -> "Monitor":
        from numpyro_betagos.posterior.monitoring.from_fit import monitor_of_fit

        return monitor_of_fit(self._record(), self._matching("vi"), options)
