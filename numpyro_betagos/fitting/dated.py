"""The dates of pandas input, and what has to follow its rows."""

from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.fitting.data import as_series, as_weights
from numpyro_betagos.timeline.dates import readings
from numpyro_betagos.timeline.order import in_order, possible_times, timeline
from numpyro_betagos.timeline.parts import joined_dates

Given = TypeVar("Given")


class OrderedSeries(NamedTuple):
    """One series, checked and in the order of its dates. A missing value has weight zero."""

    values: np.ndarray
    weight: np.ndarray
    index: pd.Index
    name: str | None


def ordered_series(
    y: ArrayLike, weights: ArrayLike | None = None, title: str = "y"
) -> OrderedSeries:
    """Read an array, a pandas series, or a table of dates and values. Errors call it ``title``."""
    weights, y = aligned(weights, y), indexed_by_dates(y)
    y = y.squeeze(axis=1) if isinstance(y, pd.DataFrame) else y
    values = as_series(y, title)
    index = row_labels(y, len(values))
    order, weight = timeline(index).order, as_weights(aligned(weights, y), values)
    name = y.name if isinstance(y, pd.Series) else None
    return OrderedSeries(values[order], weight[order], in_order(index, order), name)


def row_labels(y: ArrayLike, length: int) -> pd.Index:
    """Return the index of pandas input, or else the positions."""
    return y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(length)


def indexed_by_dates(y: Given) -> Given:
    """Make a table's dates or years its index. Return anything else as it is."""
    if not isinstance(y, pd.DataFrame) or y.shape[1] < 2 or not y.columns.is_unique:
        return y
    joined = joined_dates({name: pd.Index(column) for name, column in y.items()})
    if joined and len(joined[1]) < y.shape[1] and not possible_times(y.index):
        return y.drop(columns=joined[1]).set_axis(joined[0])
    names = [name for name, column in y.items() if _holds_dates(pd.Index(column))]
    return y.set_index(names) if len(names) == 1 else y


def aligned(given: Given, y: ArrayLike) -> Given:
    """Put weights, exposures or trials in the order of ``y``, if they have the same labels."""
    if not (
        isinstance(given, pd.Series | pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)
    ):
        return given
    is_same = given.index.is_unique and len(given) == len(y) and given.index.isin(y.index).all()
    return given.reindex(y.index) if is_same else given


def _holds_dates(column: pd.Index) -> bool:
    if column.dtype.kind in "iufm":  # A column named "time" may well be the measurement.
        return str(column.name).lower() in ("year", "date") and bool(possible_times(column))
    return bool(readings(column) if column.inferred_type == "string" else possible_times(column))
