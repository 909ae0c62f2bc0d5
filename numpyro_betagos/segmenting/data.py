"""Checking what a user gives to ``segment``, and telling its kind."""

from typing import TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.fitting.data import as_series
from numpyro_betagos.fitting.dated import aligned, indexed_by_dates, row_labels
from numpyro_betagos.posterior.intake import checked_sizes, is_fraction, refuse, whole_counts
from numpyro_betagos.regression.readings import Kind
from numpyro_betagos.segmenting.series import Series
from numpyro_betagos.timeline.order import in_order, timeline

Column: TypeAlias = np.ndarray | pd.Series | pd.Categorical

MOST_CATEGORIES = 50
_PANDAS = pd.Series, pd.DataFrame
_REMEDY = 'Correct it, or set y to NaN there. For data that are not counted, use kind="values".'


def checked_series(
    y: ArrayLike,
    kind: Kind | None,
    exposure: ArrayLike | None,
    trials: ArrayLike | None,
    covariates: ArrayLike | None = None,
) -> Series:
    """Return the data, or say what is wrong with them."""
    if kind not in (None, *get_args(Kind)):
        raise ValueError(f"kind is one of {get_args(Kind)}, not {kind!r}.")
    table = indexed_by_dates(y)
    columns, names = _split(table, "y")
    called = ["y"] if names is None else [f"column {name!r} of y" for name in names]
    for name, size, own in (("exposure", exposure, "counts"), ("trials", trials, "proportions")):
        if size is not None and kind not in (None, own):
            raise ValueError(
                f"{name} goes with {own}, but these are {kind}. Leave one of them out."
            )
        kind = kind if size is None else own  # type: ignore[assignment]
    kind = kind or _guess(columns)
    categories, size = None, None
    if kind == "categories":
        columns, categories = _numbered(columns)
    values = np.column_stack([as_series(*pair) for pair in zip(columns, called, strict=True)])
    if kind == "proportions" and trials is None:
        refuse((values < 0) | (values > 1), values, "Without trials, proportions lie from 0 to 1")
        kind = "values" if (values % 1 > 0).any() else kind
    if kind in ("counts", "proportions"):
        given = ("exposure", exposure) if kind == "counts" else ("trials", trials)
        values, size = _tallied(values, given[0], _beside(*given, y, table))
    index = row_labels(table, len(values))
    order, time = timeline(index)
    values, size = values[order], None if size is None else size[order]
    name = y.name if isinstance(y, pd.Series) and y.name is not None else "y"
    x, regressors = checked_covariates(_beside("covariates", covariates, y, table), len(values))
    described = str(name), names, categories
    return Series(
        kind, values, size, in_order(index, order), time, *described, x[order], regressors
    )


def checked_covariates(given: ArrayLike | None, length: int) -> tuple[np.ndarray, list[str]]:
    """Return a column for each regressor, and their names."""
    if given is None:
        return np.zeros((length, 0)), []
    columns, names = _split(given, "covariates")
    names = names or [str(getattr(given, "name", None) or "x")]
    pairs = zip(columns, names, strict=True)
    values = np.column_stack([as_series(column, f"covariate {name!r}") for column, name in pairs])
    if len(values) != length:
        raise ValueError(f"covariates need {length} rows, one for each value, not {len(values)}.")
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise ValueError(
            f"The covariate {names[column]!r} is missing at position {row}. Fill it in, or drop "
            "that row from y and the covariates."
        )
    return values, names


def _split(y: ArrayLike, name: str) -> tuple[list[Column], list[str] | None]:
    """Return the columns, and their names if there is a second axis."""
    if isinstance(y, pd.DataFrame):
        columns, names = [column for _, column in y.items()], list(map(str, y.columns))
    elif isinstance(y, pd.Series | pd.Categorical):
        return [y], None
    else:
        try:
            raw = np.asanyarray(y)
        except ValueError:
            raise ValueError(f"The rows of {name} differ in length. Pad them with NaN.") from None
        if raw.ndim == 1:
            # NumPy would turn a NaN among text into the text "nan".
            return [np.asarray(y, object) if raw.dtype.kind in "US" else raw], None
        if raw.ndim != 2:
            raise ValueError(f"{name} must have shape (n,) or (n, columns), not {raw.shape}.")
        if raw.shape[1] > max(len(raw), MOST_CATEGORIES):
            raise ValueError(
                f"{name} has shape {raw.shape}, but time must run down the rows. Transpose it, or "
                "pass a DataFrame if it really has so many columns."
            )
        columns, names = list(raw.T), list(map(str, range(raw.shape[1])))
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{name} needs at least one column, each with a name of its own.")
    return columns, names


def _guess(columns: list[Column]) -> Kind:
    """Text that holds numbers is taken for values, and so refused: it is a column misread."""

    def kind(column: Column) -> Kind:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return "categories"
        found = pd.api.types.infer_dtype(column, skipna=True)
        if found == "string":
            distinct = pd.Series(pd.unique(column))
            is_number = pd.to_numeric(distinct, errors="coerce").notna()
            return "values" if 2 * is_number.sum() >= len(distinct) else "categories"
        return "proportions" if found == "boolean" else "values"

    kinds = set(map(kind, columns))
    return kinds.pop() if len(kinds) == 1 else "values"


def _numbered(columns: list[Column]) -> tuple[list[np.ndarray], list[str]]:
    """Number the categories that occur in any column, in their own order if they have one."""
    together = pd.concat([pd.Series(column) for column in columns], ignore_index=True)
    codes, found = pd.factorize(together, sort=True)
    if len(found) > MOST_CATEGORIES:
        raise ValueError(
            f"y has {len(found):,} categories, such as {found[0]!r}, and at most {MOST_CATEGORIES} "
            "are taken. Merge the rare ones, or convert them to numbers if that is what they are."
        )
    names = list(map(str, found))
    if len(set(names)) < len(names):
        raise ValueError("Some categories differ only in type, as 1 and '1' do. Convert y to text.")
    return np.split(np.where(codes < 0, np.nan, codes), len(columns)), names


def _beside(
    name: str, given: ArrayLike | None, y: ArrayLike, table: pd.Series | pd.DataFrame
) -> ArrayLike | None:
    """Match pandas exposures or trials to the rows and columns of ``y``, or of its dated table."""
    if not (isinstance(given, _PANDAS) and isinstance(y, _PANDAS)):
        return given
    matches = [own for part in (y, table) if (own := aligned(given, part)).index.equals(part.index)]
    if not matches:
        raise ValueError(f"{name} and y have different indexes. Align them, as with reindex.")
    is_by_name = given.ndim == table.ndim == 2 and set(given.columns) == set(table.columns)
    return matches[0][table.columns] if is_by_name else matches[0]


def _tallied(
    values: np.ndarray, name: str, given: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return whole counts, and their exposures or trials."""
    given = 1 if given is None else given
    if np.isscalar(given) or getattr(given, "ndim", 1) == 0:
        given = np.full(len(values), given)
    size = np.column_stack([as_series(column, name) for column in _split(given, name)[0]])
    if len(size) != len(values) or size.shape[1] not in (1, values.shape[1]):
        raise ValueError(
            f"{name} has shape {size.shape}, but y {values.shape}. Give one number, or one for "
            "each row or value."
        )
    try:
        size = checked_sizes(np.broadcast_to(size, values.shape), values, name)
        if name == "trials" and np.nanmax(values) <= 1 and is_fraction(values).any():
            values = np.round(values * size)  # They were shares.
        values = whole_counts(values, size, name)
    except ValueError as error:
        raise ValueError(f"{error} {_REMEDY}") from None
    seen = ~np.isnan(values) & (size > 0)
    if not seen.any(0).all():
        raise ValueError(f"{name} is zero throughout a column. At least one must be positive.")
    return np.where(seen, values, np.nan), np.where(size > 0, size, 0)
