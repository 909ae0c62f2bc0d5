"""The result of ``segment`` for several series."""

import os
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from numpyro_betagos.files import file_stems
from numpyro_betagos.posterior.saving.archive import Format, read_archive, write_archive
from numpyro_betagos.posterior.summaries.partition import Loss
from numpyro_betagos.posterior.summaries.report import count_of
from numpyro_betagos.segmenting.result import Segmentation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = Format("Segmentations", 1)


class Segmentations:
    """What :func:`~numpyro_betagos.segment` returns for several series.

    `result[name]` is the :class:`Segmentation` of one series. Those of a list are named 0, 1, and
    so on. As with a pandas Series, a loop goes over the values, and `in` looks among the names.
    The tables are those of the series, one below the other, with the name first in their index.

    Its constructor is internal.

    Attributes:
        shares_regimes: Whether a `regime` number means the same in every series.
    """

    def __init__(self, results: Iterable[Segmentation], names: pd.Index) -> None:
        self._results, self._names = dict(zip(names, results, strict=True)), names
        self.shares_regimes = all(result.shared_regime is not None for result in self)

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[Segmentation]:
        return iter(self._results.values())

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __getitem__(self, name: Hashable) -> Segmentation:
        if isinstance(self._names, pd.RangeIndex) and name in range(-len(self), 0):
            name = self._names[name]
        if name not in self._results:
            some = ", ".join(map(repr, self.keys()[:10])) + ", ..." * (len(self) > 10)
            raise KeyError(f"No series is named {name!r}. The names are {some}")
        return self._results[name]

    def keys(self) -> list[Hashable]:
        """The names of the series, in the order in which they were given."""
        return list(self._results)

    def values(self) -> list[Segmentation]:
        """The result of each series."""
        return list(self)

    def items(self) -> list[tuple[Hashable, Segmentation]]:
        """The name and the result of each series."""
        return list(self._results.items())

    def changes(self, *, loss: Loss = "vi") -> dict[Hashable, np.ndarray]:
        """Each series' :meth:`Segmentation.changes`, by its name."""
        return {name: result.changes(loss=loss) for name, result in self.items()}

    def change_table(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """A row for each change of each series; see :meth:`Segmentation.change_table`."""
        return self._stacked(lambda result: result.change_table(prob=prob, loss=loss))

    def segments(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """A row for each segment of each series; see :meth:`Segmentation.segments`."""
        return self._stacked(lambda result: result.segments(prob=prob, loss=loss))

    def clusters(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """A row for each cluster of each series; see :meth:`Posterior.clusters`."""
        return self._stacked(lambda result: result.clusters(prob=prob, loss=loss))

    def regimes(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """A row for each regime of each series; see :meth:`Posterior.regimes`."""
        return self._stacked(lambda result: result.regimes(prob=prob, loss=loss))

    def table(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """A row for each observation of each series; see :meth:`Segmentation.table`."""
        return self._stacked(lambda result: result.table(prob=prob, loss=loss))

    def problems(self) -> list[str]:
        """Reasons to distrust the results, each with the series that it concerns."""
        return [f"Series {name!r}: {x}" for name, own in self.items() for x in own.problems()]

    def summary(self, *, prob: float = 0.9) -> str:
        """A page of text: any problems, and a line for each series with its latest change."""
        from numpyro_betagos.segmenting.overview import describe

        sharing = "with regimes in common" if self.shares_regimes else "each by itself"
        count = count_of(sum(map(len, self.changes().values())), "change")
        title = f"Segmentation of {len(self):,} series, {sharing}: {count}"
        return describe(
            title, self._names, self.values(), self.problems(), self.shares_regimes, prob
        )

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, names: Iterable[Hashable] | None = None, *, prob: float = 0.9) -> "Figure":
        """Draw the data, the level and the changes of the series, one below the other.

        Args:
            names: The series to draw; by default the first twelve.
            prob: Mass of the intervals.
        """
        from numpyro_betagos.segmenting.overview_plot import MOST_ROWS, plot_series

        chosen = self.keys()[:MOST_ROWS] if names is None else list(names)
        if not chosen:
            raise ValueError("names is empty. Name some series, or leave it out.")
        shown = {name: self[name] for name in chosen}
        return plot_series(shown, len(self), self.shares_regimes, prob)

    def to_netcdf(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the draws, with a group for each series, as in `Nile/posterior`.

        `xarray.open_datatree` reads the file. Each group's attribute `series` has the name in full.
        """
        from numpyro_betagos.posterior.export.groups import write_netcdf
        from numpyro_betagos.segmenting.export import groups

        stems = file_stems(list(map(str, self.keys())))
        datasets = {
            f"{stems[str(name)]}/{group}": dataset.assign_attrs(series=str(name))
            for name, result in self.items()
            for group, dataset in groups(result._record).items()
        }
        write_netcdf(datasets, path, overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one `.npz` archive for :meth:`load`, which holds the file of each series."""
        files = {}
        with tempfile.TemporaryDirectory() as folder:
            for number, result in enumerate(self):
                result.save(one := Path(folder, "series.npz"), overwrite=True)
                files[str(number)] = np.fromfile(one, np.uint8)
        write_archive(path, FORMAT, {}, {"series": files}, self._names, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Segmentations":
        """Read a result written by :meth:`save`."""
        results = []
        with (
            read_archive(path, FORMAT) as (_, groups, names),
            tempfile.TemporaryDirectory() as folder,
        ):
            for number in range(len(names)):
                groups["series"].pop(str(number)).tofile(one := Path(folder, "series.npz"))
                results.append(Segmentation.load(one))
        return cls(results, names)

    def _stacked(self, table_of: Callable[[Segmentation], pd.DataFrame]) -> pd.DataFrame:
        tables = [table_of(result) for result in self]
        stacked = pd.concat([table for table in tables if len(table)] or tables[:1])
        ids = self._names.repeat(list(map(len, tables)))
        levels = [x.get_level_values(k) for x in (ids, stacked.index) for k in range(x.nlevels)]
        return stacked.set_axis(pd.MultiIndex.from_arrays(levels))
