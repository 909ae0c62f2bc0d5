"""A series that has been checked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.intake import Intake
from numpyro_betagos.regression.readings import Kind, Readings

_SIZE_NAMES = {"counts": "exposure", "proportions": "trials"}


class Series(NamedTuple):
    """Checked data, in the order of their dates if they have any.

    Attributes:
        kind: What they are.
        y: Values, counts, successes or category numbers, shape ``(n, columns)``. NaN is missing.
        size: The exposures or the trials, of that shape, or None.
        index: Labels of the rows.
        time: Each row's time from the first, in usual steps; its position if rows are even.
        name: What the data are called.
        columns: The names of the columns, or None for a plain sequence.
        categories: The names of the categories, or None.
        covariates: The regressors, shape ``(n, regressors)``. There may be none.
        regressors: Their names.
    """

    kind: Kind
    y: np.ndarray
    size: np.ndarray | None
    index: pd.Index
    time: np.ndarray
    name: str
    columns: list[str] | None
    categories: list[str] | None
    covariates: np.ndarray
    regressors: list[str]

    @property
    def observed(self) -> Readings:
        return Readings(self.y, self.size, self.time, self.covariates, np.arange(len(self.y)))

    @property
    def components(self) -> list[str] | None:
        """The names of a level's components, or None if it is one number."""
        if self.categories is None:
            return self.columns
        prefixes = [""] if self.columns is None else [f"{name}_" for name in self.columns]
        return [prefix + category for prefix in prefixes for category in self.categories]

    @property
    def span(self) -> float:
        """The time that the series takes, with one step for its last row."""
        return float(self.time[-1] + 1)

    @property
    def scaled(self) -> np.ndarray:
        """The data on the scale of the levels."""
        if self.size is None:
            return self.y
        return self.y / np.where(self.size > 0, self.size, np.nan)

    @property
    def typical_size(self) -> np.ndarray:
        """The mean exposure or number of trials of each column."""
        sizes = np.ones_like(self.y) if self.size is None else self.size
        return sizes.mean(0, where=~np.isnan(self.y))

    @property
    def size_name(self) -> str | None:
        """What the argument that gave ``size`` is called."""
        return _SIZE_NAMES.get(self.kind)

    def intake(self, usual_size: list[float] | None) -> Intake:
        """Return the check of rows that continue the series. They have this size by default."""
        names = self.name, self.columns, self.categories, self.components, self.regressors
        return Intake(self.kind, *names, self.size_name, usual_size)

    def head(self, length: int) -> "Series":
        """Return the first rows."""
        y, size, time, x, *_ = self.observed.at(slice(length))
        return self._replace(y=y, size=size, index=self.index[:length], time=time, covariates=x)

    def renumbered(self, categories: list[str]) -> "Series":
        """Return the series with its categories numbered by their places among these."""
        codes = np.append(pd.Index(categories).get_indexer(self.categories), np.nan)
        y = codes[np.nan_to_num(self.y, nan=-1).astype(int)]
        return self._replace(y=y, categories=categories)


def alike(group: Sequence[Series]) -> list[Series]:
    """Return series that are to share their regimes, with one numbering of their categories."""
    if len({(x.kind, tuple(x.columns or ()), tuple(x.regressors)) for x in group}) > 1:
        raise ValueError(
            "Series that share regimes must be of one kind, with the same columns and covariates."
        )
    names = list(dict.fromkeys(name for series in group for name in series.categories or ()))
    return [series.renumbered(names) if names else series for series in group]
