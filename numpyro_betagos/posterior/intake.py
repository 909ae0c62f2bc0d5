"""Checking new values, and what goes with them, against the series that was fitted."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Cells: TypeAlias = ArrayLike | Mapping[str, ArrayLike]  # one row or many, or columns by their names

_LARGEST = 1e100
_MOST_COUNTED = 1e12
_WHOLE = 1e-6
_FINITE = f"%s must be finite, and below {_LARGEST:g} in size"


class Arrivals(NamedTuple):
    """Checked rows. `y` and `size` have an axis of columns, and NaN in `y` is missing."""

    y: np.ndarray
    size: np.ndarray
    covariates: np.ndarray
    labels: pd.Index | None


class Intake(NamedTuple):
    """What a row holds.

    Attributes:
        kind: `"values"`, `"counts"`, `"proportions"`, `"categories"`, or a user's `"own"`.
        name: What the data are called.
        columns: The names of the columns, or None for a plain sequence.
        categories: The names of the categories, or None.
        components: The names of a level's components, or None if it is one number.
        regressors: The names of the covariates.
        size_name: `"exposure"`, `"trials"` or `"weights"`, if rows have such a size.
        usual_size: That of each column if it never varied in the fit, or else None.
    """

    kind: str
    name: str
    columns: list[str] | None = None
    categories: list[str] | None = None
    components: list[str] | None = None
    regressors: list[str] | None = None
    size_name: str | None = None
    usual_size: list[float] | None = None

    @property
    def is_own(self) -> bool:
        return self.kind == "own"

    def checked(
        self, values: Cells, sizes: Mapping[str, ArrayLike | None], covariates: Cells | None
    ) -> Arrivals:
        """Return the rows, or say what is wrong with the first that is bad."""
        cells, index = _table(values, self.columns, "values")
        y = _numbers(cells, "values") if self.categories is None else self._codes(cells)
        if self.is_own:  # A likelihood takes a whole row, or none of it.
            y[np.isnan(y).any(1)] = np.nan
        size, x = self.beside(y, index, sizes, covariates)
        if self.kind in ("counts", "proportions"):
            refuse(y > _MOST_COUNTED, y, f"Counts must be whole numbers up to {_MOST_COUNTED:g}")
            y = whole_counts(y, size, self.size_name)
        return Arrivals(np.where(size > 0, y, np.nan), np.where(size > 0, size, 0), x, index)

    def beside(
        self,
        y: np.ndarray,
        index: pd.Index | None,
        sizes: Mapping[str, ArrayLike | None],
        covariates: Cells | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sizes and the covariates of the rows `y`, given for each or for all."""
        size = np.ones_like(y)
        for name, given in sizes.items():
            if name == self.size_name:
                size = self._sizes(name, given, y, index)
            elif given is not None:
                raise ValueError(f"The fit has no {name}, so new rows take none.")
        return size, self._covariates(covariates, y, index)

    def _codes(self, cells: np.ndarray) -> np.ndarray:
        """A category that is a number may be written as `2` or as `2.0`."""
        codes: dict[object, int] = {name: k for k, name in enumerate(self.categories or ())}
        numbers = pd.to_numeric(pd.Series(list(codes)), errors="coerce")
        codes |= {number: k for k, number in numbers.dropna().items()}
        y = np.full(cells.shape, np.nan)
        for where in map(tuple, np.argwhere(~pd.isna(cells))):
            cell = cells[where]
            y[where] = codes.get(str(cell), codes.get(cell, -1) if isinstance(cell, Real) else -1)
        refuse(y < 0, cells, f"The categories are {', '.join(map(repr, self.categories or ()))}")
        return y

    def _sizes(
        self, name: str, given: ArrayLike | None, y: np.ndarray, index: pd.Index | None
    ) -> np.ndarray:
        if given is None and self.usual_size is None and not np.isnan(y).all():
            raise ValueError(
                f"The fitted rows differ in their {name}, so give {name} for new ones."
            )
        given = [self.usual_size or [1.0]] if given is None else given
        by_column = np.ndim(given) == 2 and np.shape(given)[1] > 1
        by_column |= np.ndim(given) == 1 and len(y) == 1 < np.size(given)
        size = _beside(given, self.columns if by_column else None, name, len(y), index)
        return checked_sizes(np.broadcast_to(size, y.shape), y, name)

    def _covariates(self, given: Cells | None, y: np.ndarray, index: pd.Index | None) -> np.ndarray:
        names, seen = self.regressors or [], ~np.isnan(y).all(1, keepdims=True)
        if given is None:
            if names and seen.any():
                raise ValueError(f"The fit has the covariates {names}, so give them for new rows.")
            return np.full((len(y), len(names)), np.nan)
        if not names:
            raise ValueError("The fit has no covariates. Leave them out.")
        x = _beside(given, names, "covariates", len(y), index)
        refuse(np.isnan(x) & seen, x, "covariates must be known wherever a value is given")
        return x


def checked_sizes(size: np.ndarray, y: np.ndarray, name: str) -> np.ndarray:
    """Return the exposures, trials or weights of `y`, if each of its values has a good one."""
    has_room, seen = (size > 0) | (size == 0) & (y == 0) & (name != "weights"), ~np.isnan(y)
    refuse(seen & ~has_room, size, f"{name} must be positive wherever a value is given")
    if name == "trials":
        refuse(seen & is_fraction(size), size, "trials must be whole numbers")
        return np.round(size)
    return size


def whole_counts(y: np.ndarray, size: np.ndarray, size_name: str | None) -> np.ndarray:
    """Return counts or successes without their rounding errors, if they are possible."""
    refuse((y < 0) | is_fraction(y), y, "Counts and successes must be whole numbers from 0 up")
    if size_name == "trials":
        refuse(np.round(y) > size, y, "Successes cannot exceed trials")
    return np.round(y)


def is_fraction(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) > _WHOLE


def _beside(
    given: Cells, names: list[str] | None, what: str, count: int, index: pd.Index | None
) -> np.ndarray:
    """Return a row for each value, from as many or from one for all."""
    cells, own = _table(given, names, what)
    if own is not None and index is not None and not own.equals(index):
        raise ValueError(f"{what} and the values have different indexes. Align them.")
    if len(cells) not in (1, count):
        raise ValueError(
            f"There are {count:,} values, but {len(cells):,} rows of {what}. They need {count:,} "
            "rows, or one for all."
        )
    return np.broadcast_to(_numbers(cells, what), (count, cells.shape[1]))


def _table(given: Cells, names: list[str] | None, what: str) -> tuple[np.ndarray, pd.Index | None]:
    """Return `(rows, columns)` cells, and the labels of the rows if they have any."""
    width, index = len(names or [None]), None
    if isinstance(given, Mapping):
        given = pd.DataFrame({name: np.atleast_1d(column) for name, column in given.items()})
    elif isinstance(given, pd.Series) and width > 1:  # A row of a table, with its label.
        index, given = None if given.name is None else pd.Index([given.name]), given.to_frame().T
    elif isinstance(given, pd.Series | pd.DataFrame):
        index = given.index
    if isinstance(given, pd.DataFrame) and names and (width > 1 or given.shape[1] > 1):
        named = given.rename(columns=str)
        if absent := [name for name in names if name not in named]:
            raise ValueError(f"The {what} lack the columns {absent}, which the fit has.")
        given = named[names]
    if np.ma.isMaskedArray(given):
        given = np.where(np.ma.getmaskarray(given), np.array(None), given)
    cells = np.asarray(given) if hasattr(given, "shape") else np.asarray(given, object)
    if cells.ndim < 2 and (width == 1 or cells.size in (0, width)):
        cells = cells.reshape(-1, width)
    if cells.ndim != 2 or cells.shape[1] != width:
        raise ValueError(
            f"A row of {what} has {width} column(s), but these have shape {cells.shape}."
        )
    return cells, index


def _numbers(cells: np.ndarray, what: str) -> np.ndarray:
    if cells.dtype.kind not in "biuf":
        cells = cells.astype(object if cells.dtype.kind == "O" else str)
        is_number = np.vectorize(_is_number, [bool])(cells)
        refuse(~is_number & ~pd.isna(cells), cells, f"{what} must be numbers")
        cells = np.where(is_number, cells, np.nan)
    refuse(np.abs(numbers := cells.astype(float)) > _LARGEST, numbers, _FINITE % what)
    return numbers


def _is_number(cell: object) -> bool:
    return np.ndim(cell) == 0 and np.asarray(cell).dtype.kind in "biuf"  # type: ignore[arg-type]


def refuse(is_bad: np.ndarray, cells: np.ndarray, rule: str) -> None:
    """Name the first of `(rows, columns)` cells that breaks a rule."""
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        where = f"position {row} has" if len(cells) > 1 else "this is"
        raise ValueError(f"{rule}, but {where} {cells[row].tolist()[column]!r:.60}.")
