"""The result of ``segment``."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.files import atomic_path
from numpyro_betagos.posterior import tables
from numpyro_betagos.posterior.partition import Loss
from numpyro_betagos.posterior.posterior import Posterior
from numpyro_betagos.posterior.prediction.forecast import Forecast
from numpyro_betagos.segmenting import storage, words
from numpyro_betagos.segmenting.changes import change_table
from numpyro_betagos.segmenting.data import Series
from numpyro_betagos.segmenting.preparing import Scales
from numpyro_betagos.segmenting.seasons import rate_factor, seasonal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Segmentation(Posterior):
    """The :class:`Posterior` that :func:`~numpyro_betagos.segment` returns and :meth:`load` reads.

    A *level* is the mean of values, the rate of counts per unit of exposure, a proportion, or the
    share of each category, always without the season. A *regime* is a cluster. With several
    components, the columns of tables end in their names, as in `level_pace`.

    Its constructor is internal.

    Attributes:
        kind: `"values"`, `"counts"`, `"proportions"` or `"categories"`.
        settings: The model that was chosen, under the names of the arguments of `segment`, and the
            sampler's options. A number that was learned is None here; the summary gives it.
        traces: The numbers of changes and of clusters, and each column's `noise` and its
            `correlation`, at every iteration.
    """

    def __init__(
        self,
        series: Series,
        scales: Scales,
        samples: Mapping[str, np.ndarray],
        traces: Mapping[str, np.ndarray],
        moments: Mapping[str, np.ndarray] | None,
        settings: Mapping[str, Any],
    ) -> None:
        level = samples["level"] if series.components else samples["level"][..., 0]
        y = series.y if series.columns else series.y[:, 0]
        super().__init__(samples["cluster"], level=level, y=y, index=series.index)
        self.kind, self.name, self.settings = series.kind, series.name, dict(settings)
        self._series, self._scales, self._names = series, scales, series.components
        self._samples, self._all_traces, self._moments = samples, traces, moments
        self._pairing, self._data_names = samples["pairing"], series.columns
        self.traces = {name: traces[name] for name in ("num_changes", "num_clusters")}
        if series.kind == "values":
            learned = ["noise"] + ["correlation"] * (settings["correlation"] is None)
            for name in learned:
                suffixes = [f"_{column}" for column in series.columns or ()] or [""]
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
        lines = self._level, self._slope, self._spread
        changes = self.changes(loss=loss)
        return change_table(self._cluster, lines, changes, self.index, self._names, prob)

    def segments(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """The table of :meth:`Posterior.segments`, with three more kinds of column.

        Returns:
            Also the `slope` per observation; the `spread`, which is the standard deviation of an
            observation about the level; and the `regime`, which repeats `cluster`.
        """
        table = super().segments(prob=prob, loss=loss)
        ids = tables.segment_ids(self._partition(loss))
        more = {
            "slope": tables.averages(self._slope, ids).mean(0),
            "spread": np.median(tables.averages(self._spread, ids), 0),
        }
        return table.assign(**tables.by_component(more, self._names), regime=table["cluster"])

    def table(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """The table of :meth:`Posterior.table`, with more columns.

        Returns:
            Also whether the value is an `outlier` that was set aside; any `exposure` or `trials`;
            and with a period, the `season`, which is added to a level or multiplies a rate.
        """
        table, series = super().table(prob=prob, loss=loss), self._series
        more = {"outlier": self._scales.is_outlier}
        if series.categories is not None:
            labels = np.array([*series.categories, None], object)
            more["y"] = labels[np.nan_to_num(series.y, nan=-1).astype(int)]
        if series.size is not None:
            more["exposure" if self.kind == "counts" else "trials"] = series.size
        if self.settings["period"] is not None:
            more["season"] = self._season(np.arange(len(table)))
        return table.assign(**tables.by_component(more, series.columns))

    def forecast(self, steps: int = 1, **options: Any) -> Forecast:
        """That of :meth:`Posterior.forecast`, with the slopes, the season and the noise carried on.

        `covariates` are the exposures or the trials of the new rows; by default the old mean.
        """
        forecast = super().forecast(steps, **options)
        if self._series.size is None:
            return forecast
        return replace(
            forecast, _sizes=self._predictor(None, options.get("covariates")).sizes(steps)
        )

    def predictive_density(self, values: ArrayLike, **options: Any) -> np.ndarray:
        """That of :meth:`Posterior.predictive_density`, by simulation. Categories go by name."""
        if (categories := self._series.categories) is not None:
            names = np.asarray(values).astype(str)
            values = pd.Index(categories).get_indexer(names.ravel()).reshape(names.shape)
        return super().predictive_density(values, **options)

    def summary(self, *, prob: float = 0.9) -> str:
        """A page of text: the model that was chosen, the changes, diagnostics and any problems."""
        return words.summarise(self, prob)

    def plot(self, kind: str = "level", *, prob: float = 0.9, loss: Any = "vi") -> "Figure":
        """Draw the data, the fitted curve with its band, and the changes with their intervals.

        The other kinds are those of :meth:`Posterior.plot`.
        """
        from numpyro_betagos.segmenting.plots import PLOTS

        if kind in PLOTS:
            return PLOTS[kind](self, prob, loss)
        return super().plot(kind, prob=prob, loss=loss)

    def to_arviz(self) -> Any:
        """Convert to an `InferenceData` on ArviZ 0.23, or a `DataTree` on ArviZ 1.

        The posterior holds `traces`, `level`, and `slope` and `spread` if segments have their own.
        """
        from numpyro_betagos.posterior.export import assemble
        from numpyro_betagos.segmenting.export import groups

        return assemble(groups(self))

    def to_netcdf(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write :meth:`to_arviz` as a file that `arviz.from_netcdf` reads on either version."""
        from numpyro_betagos.posterior.export import write_netcdf
        from numpyro_betagos.segmenting.export import groups

        with atomic_path(path, overwrite=overwrite) as temporary:
            write_netcdf(groups(self), temporary)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result for :meth:`load`, as a versioned `.npz` archive without pickle."""
        storage.write_segmentation(self, path, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Segmentation":
        """Read a result written by :meth:`save`, in this release or an earlier one."""
        return storage.read_segmentation(path, cls)

    def _draws(self, name: str) -> np.ndarray:
        """The kept draws of all chains, end to end."""
        values = self._samples[name]
        return values.reshape(-1, *values.shape[2:])

    @property
    def _slope(self) -> np.ndarray:
        if "slope" in self._samples:
            return self._draws("slope")
        return np.broadcast_to(0.0, self._level.shape)

    @property
    def _spread(self) -> np.ndarray:
        if "spread" in self._samples:
            return self._draws("spread")
        if self.kind == "values":
            return np.broadcast_to(self._draws("noise")[:, None], self._level.shape)
        variance = self._level * (1 if self.kind == "counts" else np.maximum(1 - self._level, 0))
        if self.kind != "categories":
            variance *= self._scales.dispersion / self._series.typical_size
        return np.sqrt(variance, out=variance)

    def _season(self, positions: np.ndarray) -> np.ndarray:
        pattern = seasonal(self._scales.season, self.settings["period"], positions)
        return pattern if self.kind == "values" else rate_factor(pattern)

    def _history(self, recent: slice) -> pd.DataFrame:
        history = {"level": self._level[:, recent].mean(axis=0)}
        if self.kind != "categories":
            history["y"] = np.where(self._scales.is_outlier, np.nan, self._series.scaled)[recent]
        return pd.DataFrame(tables.by_component(history, self._names), self.index[recent])

    def _predictor(self, future: Any, covariates: ArrayLike | None) -> Any:
        from numpyro_betagos.segmenting.prediction import SeriesPredictor

        if future is not None:
            raise ValueError("A segmentation has learned its own prior. Leave future out.")
        return SeriesPredictor(self, None if covariates is None else np.asarray(covariates, float))
