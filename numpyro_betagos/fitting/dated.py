"""The dates of pandas input, and what has to follow its rows."""

from typing import Any

import pandas as pd

from numpyro_betagos.timeline.dates import readings
from numpyro_betagos.timeline.order import possible_times


def row_labels(y: Any, length: int) -> pd.Index:
    """Return the index of pandas input, or else the positions."""
    return y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(length)


def indexed_by_dates(y: Any) -> Any:
    """Make a table's one column of dates or years its index. Return anything else as it is."""
    if not isinstance(y, pd.DataFrame) or y.shape[1] < 2 or not y.columns.is_unique:
        return y
    names = [name for name, column in y.items() if _holds_dates(pd.Index(column))]
    return y.set_index(names) if len(names) == 1 else y


def aligned(given: Any, y: Any) -> Any:
    """Put weights, exposures or trials in the order of ``y``, if they have the same labels."""
    if not all(isinstance(part, pd.Series | pd.DataFrame) for part in (given, y)):
        return given
    is_same = given.index.is_unique and len(given) == len(y) and given.index.isin(y.index).all()
    return given.reindex(y.index) if is_same else given


def _holds_dates(column: pd.Index) -> bool:
    if column.dtype.kind in "iufm":  # A column named "time" may well be the measurement.
        return str(column.name).lower() in ("year", "date") and bool(possible_times(column))
    return bool(readings(column) if column.inferred_type == "string" else possible_times(column))
