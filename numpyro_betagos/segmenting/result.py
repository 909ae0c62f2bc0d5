"""The result of ``segment``."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.checks import whole_number
from numpyro_betagos.posterior.posterior import Posterior
from numpyro_betagos.posterior.prediction.forecast import Forecast, FuturePrior
from numpyro_betagos.posterior.summaries import tables
from numpyro_betagos.posterior.summaries.coclustering import by_first_appearance
from numpyro_betagos.posterior.summaries.partition import Loss
from numpyro_betagos.segmenting import report, storage
from numpyro_betagos.segmenting.ahead import rows_ahead
from numpyro_betagos.segmenting.changes import change_table, point_regimes
from numpyro_betagos.segmenting.record import SegmentRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from numpyro_betagos.posterior.export.groups import ArviZData
    from numpyro_betagos.posterior.monitoring.monitor import Monitor
    from numpyro_betagos.posterior.monitoring.start import MonitorOptions


class Segmentation(Posterior):
    """The :class:`Posterior` that :func:`~numpyro_betagos.segment` returns and :meth:`load` reads.

    A *level* is the mean of values, the rate of counts per unit of exposure, a proportion, or the
    share of each category, always without the seasons, and with any covariates at their means.
    A *regime* is a cluster. With several
    components, the columns of tables end in their names, as in `level_pace`.

    Its constructor is internal.

    Attributes:
        kind: `"values"`, `"counts"`, `"proportions"` or `"categories"`.
        settings: The model that was chosen, under the names of the arguments of `segment`, and the
            sampler's options. A number that was learned is None here; the summary gives it.
        traces: The numbers of changes and of clusters, and each column's `noise` and its
            `correlation`, in every draw. The last two are fitted beforehand, and so constant.
        shared_regime: If several series share their regimes, that of each row. Otherwise None.
    """

    def __init__(self, record: SegmentRecord) -> None:
        series, samples, traces = record.series, record.samples, record.traces
        level = samples["level"] if series.components else samples["level"][..., 0]
        y = series.y if series.columns else series.y[:, 0]
        super().__init__(samples["cluster"], level=level, y=y, index=series.index)
        self.kind, self.name, self.settings = series.kind, series.name, dict(record.settings)
        self._record, self._moments = record, record.moments
        self._names, self._data_names = series.components, series.columns
        self.shared_regime = record.held.regime
        self._partitions |= record.partitions
        if self.shared_regime is not None:
            self._partitions["vi"] = by_first_appearance(self.shared_regime)
        self.traces = {name: traces[name] for name in ("num_changes", "num_clusters")}
        suffixes = [f"_{column}" for column in series.columns or ()] or [""]
        for name in record.learned_noise:
            self.traces |= {name + end: traces[name][..., k] for k, end in enumerate(suffixes)}

    def changes(self, *, loss: Loss = "vi") -> np.ndarray:
        """The 0-based first position of every segment but the first, in :meth:`partition`."""
        return tables.segment_starts(self._partition(loss))[1:]

    def change_table(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """One row for each of :meth:`changes`.

        Returns:
            The `position` and the index label `start` of the first observation after the change;
            the `probability` of a change between the middles of its two segments; and given one,
            the credible interval for that label, from `earliest` to `latest`, the `size` of the
            step in level with its interval, the `slope_change` and the `spread_ratio`.
        """
        record, changes = self._record, self.changes(loss=loss)
        lines = self._level, record.slope, record.spread
        labels = self.index, record.series.time, self._names
        form = record.is_straight, record.design.structure.cycle
        return change_table(self._cluster, lines, changes, *labels, prob, *form)

    def segments(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """The table of :meth:`Posterior.segments`, with more columns.

        Returns:
            Also the `slope` per usual step between rows; the `spread`, which is the standard
            deviation of an observation about the level; a `coefficient_...` for each covariate; and
            the `regime`, which repeats `cluster` unless several series share their regimes.
        """
        table = super().segments(prob=prob, loss=loss)
        ids = tables.segment_ids(self._partition(loss))
        more = {
            "slope": tables.averages(self._record.slope, ids).mean(0),
            "spread": np.median(tables.averages(self._record.spread, ids), 0),
        }
        for name, values in self._record.coefficients.items():
            more[f"coefficient_{name}"] = tables.averages(values, ids).mean(0)
        regime = self._regime(loss)[tables.segment_starts(self._partition(loss))]
        return table.assign(**tables.by_component(more, self._names), regime=regime)

    def table(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """The table of :meth:`Posterior.table`, with more columns.

        Returns:
            Also whether the value is an `outlier` that was set aside; any `exposure` or `trials`;
            any `season`, and the `effect` of any covariates. These two are added to a level; or
            they multiply a rate, the odds of a proportion, or a level that was fitted by its log.
        """
        table, series = super().table(prob=prob, loss=loss), self._record.series
        more = {"outlier": self._record.held.is_outlier}
        if series.categories is not None:
            labels = np.array([*series.categories, None], object)
            more["y"] = labels[np.nan_to_num(series.y, nan=-1).astype(int)]
        if series.size_name and series.size is not None:
            more[series.size_name] = series.size
        shown: Callable[[np.ndarray], np.ndarray]
        shown = np.asarray if self._record.link == "identity" else np.exp
        if self.settings["period"] is not None:
            more["season"] = shown(self._record.held.season)
        if series.regressors:
            more["effect"] = shown(self._record.effect)
        shared = {} if self.shared_regime is None else {"regime": self._regime(loss)}
        return table.assign(**tables.by_component(more, series.columns), **shared)

    def forecast(
        self,
        steps: int = 1,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        **options: Any,
    ) -> Forecast:
        """That of :meth:`Posterior.forecast`, with slopes, seasons and dynamics carried on.

        `covariates` are the regressors of the new rows, which by default stay as they last were.
        `exposure` and `trials` are by default the old mean. Where there are no regressors, they
        may be given as `covariates` too.
        """
        series, steps = self._record.series, whole_number("steps", steps, 1)
        ahead = rows_ahead(series, steps, exposure, trials, options.get("covariates"))
        options["covariates"] = ahead
        return replace(super().forecast(steps, **options), _sizes=ahead.size)

    def predictive_density(
        self,
        values: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        **options: Any,
    ) -> np.ndarray:
        """That of :meth:`Posterior.predictive_density`, by simulation. Categories go by name."""
        if (categories := self._record.series.categories) is not None:
            names = np.asarray(values).astype(str)
            values = pd.Index(categories).get_indexer(names.ravel()).reshape(names.shape)
        given = options.get("covariates")
        options["covariates"] = rows_ahead(self._record.series, 1, exposure, trials, given)
        return super().predictive_density(values, **options)

    def model(self) -> Callable[[], None]:
        """The NumPyro model that was sampled, with its data bound: a function without arguments.

        `BetaGOSGibbs(NUTS(result.model()))` samples the same posterior. The process is named
        `"regime"`, and its atoms are standardised. The site `"level"` has the levels in the data's
        units, with a row for each observation and a column for each component.

        A file of format 1 or 2 holds draws of an earlier model. It gets today's, with its parts.
        """
        from numpyro_betagos.segmenting.numpyro_model import bound_model

        return bound_model(self._record)

    def problems(self) -> list[str]:
        """Reasons to distrust the result: a pattern in its residuals, or chains that differ."""
        return report.misfit(self._record) + ([] if self.settings["exact"] else super().problems())

    def summary(self, *, prob: float = 0.9) -> str:
        """A page of text: the model that was chosen, the changes, diagnostics and any problems."""
        changes, regimes = self.change_table(prob=prob), self.partition().max() + 1
        return report.summarise(self._record, changes, regimes, self.traces, self.problems(), prob)

    def plot(self, kind: str = "level", *, prob: float = 0.9, loss: Loss = "vi") -> "Figure":
        """Draw the data, the fitted curve with its band, and the changes with their intervals.

        The other kinds are those of :meth:`Posterior.plot`.
        """
        from numpyro_betagos.segmenting.plots import PLOTS

        if kind in PLOTS:
            return PLOTS[kind](self._record, self._partition(loss), self.change_probability(), prob)
        return super().plot(kind, prob=prob, loss=loss)

    def to_arviz(self) -> "ArviZData":
        """Convert to an `InferenceData` on ArviZ 0.23, or a `DataTree` on ArviZ 1.

        The posterior holds `traces`, `level`, and `slope` and `spread` if segments have their own.
        """
        from numpyro_betagos.posterior.export.groups import assemble
        from numpyro_betagos.segmenting.export import groups

        return assemble(groups(self._record))

    def to_netcdf(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write :meth:`to_arviz` as a file that `arviz.from_netcdf` reads on either version."""
        from numpyro_betagos.posterior.export.groups import write_netcdf
        from numpyro_betagos.segmenting.export import groups

        write_netcdf(groups(self._record), path, overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result for :meth:`load`, as a versioned `.npz` archive without pickle."""
        storage.write_segmentation(self._record, path, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Segmentation":
        """Read a result written by :meth:`save`, in this release or an earlier one."""
        return cls(storage.read_segmentation(path))

    def _partition(self, loss: Loss) -> np.ndarray:
        if loss not in self._partitions:
            self._partitions[loss] = point_regimes(
                self._cluster, self._record.design.structure.lags, loss
            )
        return self._partitions[loss]

    def _regime(self, loss: Loss) -> np.ndarray:
        """Each row's regime. A cluster takes the shared number that most of its rows have."""
        own = self._partition(loss)
        if self.shared_regime is None:
            return own
        return pd.crosstab(own, self.shared_regime).idxmax(axis=1).to_numpy()[own]

    def _monitor(self, options: "MonitorOptions") -> "Monitor":
        from numpyro_betagos.segmenting.monitoring import monitor_of

        return monitor_of(self._record, self._matching("vi"), options)

    def _regime_parameters(self) -> dict[str, np.ndarray]:
        record = self._record
        own = {name: record.draws(name) for name in ("slope", "spread") if name in record.samples}
        if record.design.structure.own_coefficients:
            own |= {f"coefficient_{name}": x for name, x in record.coefficients.items()}
        return own

    @property
    def _scaled_y(self) -> np.ndarray | None:
        series, is_outlier = self._record.series, self._record.held.is_outlier
        return None if series.categories else np.where(is_outlier, np.nan, series.scaled)

    def _predictor(self, future: FuturePrior | None, covariates: Any) -> Any:
        from numpyro_betagos.segmenting.prediction import SeriesPredictor

        if future is not None:
            raise ValueError("A segmentation has learned its own prior. Leave future out.")
        return SeriesPredictor(self._record, covariates)
