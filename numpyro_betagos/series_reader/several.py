"""Tell whether a file holds several series, and put the rows of each in order."""

import shlex

import numpy as np
import pandas as pd

from numpyro_betagos.series_reader import labels
from numpyro_betagos.series_reader.ids import NAMES, find_ids, rows_by_id
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import InputTable
from numpyro_betagos.timeline.order import names_time, tells_series_apart, timeline

_JUDGED = 100  # So many first columns may hold ids.


def find_id_columns(
    table: InputTable, free: list[int], times: pd.Index | None, can_split: bool
) -> list[int]:
    """Return the columns that tell series apart. Refuse if in doubt, or if one series is wanted."""
    clock = _repeating_clock(table, free) if times is None else times
    if clock is not None and clock.has_duplicates:
        named = {table.names[k]: k for k in free[:_JUDGED] if table.names[k] != clock.name}
        found = find_ids({name: labels.read_labels(table, k) for name, k in named.items()}, clock)
        suspects = [named[name] for name in found]
    else:
        clock, found, suspects = None, [], []
    suspects = suspects or [k for k in free if _is_suspect(table, k, clock)]
    if not suspects:
        return []
    if can_split and (found or all(_is_id(table, k, times) for k in suspects)):
        count = read_ids(table, suspects).nunique()
        table.notes.append(
            f"{table.source}: read as {count:,} series, by {table.listing(suspects)}. To choose "
            "other ids, give --by NAME; to join all rows, give --by ''."
        )
        return suspects
    name, ids = table.names[suspects[0]], table.words(suspects[0]).categories
    split = f"segment each with --by {shlex.quote(name)}, " * can_split
    raise ValueError(
        f"{table.source}: column {name!r} tells {len(ids):,} series apart. Choose one with "
        f"--where {shlex.quote(f'{name}={ids[0]}')}, {split}or join all rows with --index ''."
    )


def read_ids(table: InputTable, columns: list[int]) -> pd.Index:
    """Return each row's id as it is written, so that ``007`` stays so and ``NA`` is Namibia."""
    levels = [pd.Index(np.asarray(table.text(k)), name=table.names[k] or None) for k in columns]
    for level in levels:
        problem = f"the id in column {level.name!r} is blank. Fill it in on every row."
        table.refuse(level == "", lambda _: problem)  # noqa: B023
    return pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0]


def row_order(table: InputTable, times: pd.Index | None, ids: pd.Index | None) -> np.ndarray:
    """Return the rows series by series, and those of each from the earliest to the latest."""
    groups = [np.arange(len(table))] if ids is None else rows_by_id(ids)[1]
    if times is not None:
        groups = [x[timeline(times[x], lambda k, x=x: table.where(x[k])).order] for x in groups]  # type: ignore[misc]
        if any(np.any(np.diff(rows) < 0) for rows in groups):
            table.notes.append(f"{table.source}: put the rows in order of {times.name!r}.")
    return np.concatenate(groups)


def longest_series(table: InputTable, ids: pd.Index) -> InputTable:
    """Return the rows of the commonest id."""
    codes = ids.factorize()[0]
    return table.take(codes == np.bincount(codes).argmax())


def _repeating_clock(table: InputTable, free: list[int]) -> pd.Index | None:
    """Numbers that start again for each series are not known for times until they are split."""
    named = [k for k in free if names_time(x := table.names[k]) or simplify(x) in labels.PLACES]
    clocks = (labels.read_labels(table, k) for k in named)
    return next((clock for clock in clocks if clock.has_duplicates), None)


def _is_suspect(table: InputTable, column: int, repeating: pd.Index | None) -> bool:
    """Whether a column is named as ids are, or accounts for half of the repeated times."""
    is_id = simplify(name := table.names[column]) in NAMES
    if repeating is not None and not is_id:
        is_id = tells_series_apart(pd.Index(table.text(column), name=name), repeating)
    return is_id and 1 < len(table.words(column).categories) <= len(table) / 2


def _is_id(table: InputTable, column: int, times: pd.Index | None) -> bool:
    """A ``sensor`` may also be a measurement, or one that replaced another halfway through."""
    codes, is_text = table.text(column).codes, table.kind(column) == "text"
    codes = codes if times is None else codes[times.argsort(kind="stable")]
    is_stacked = np.count_nonzero(np.diff(codes)) + 1 == len(set(codes))
    is_plain = (is_text or is_stacked) if times is None else (is_text and not is_stacked)
    return is_plain and simplify(table.names[column]) in NAMES
