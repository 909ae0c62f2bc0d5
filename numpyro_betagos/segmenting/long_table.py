"""Splitting a pandas table that has a row for each series and time."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from numpyro_betagos.fitting.dated import aligned, indexed_by_dates
from numpyro_betagos.series_reader.ids import find_ids, rows_by_id
from numpyro_betagos.timeline.order import names_time, possible_times


def split(
    y: pd.Series | pd.DataFrame, by: object, beside: Mapping[str, object]
) -> tuple[pd.Index, list[dict[str, object]]] | None:
    """Return the names and the arguments of the series, or None if the table holds only one.

    Without ``by``, it holds several if its times repeat and some columns account for that.
    """
    table = y.to_frame("y" if y.name is None else y.name) if isinstance(y, pd.Series) else y
    if not table.columns.is_unique and by is None:
        return None
    named = {role: given for role, given in beside.items() if _are_names(given)}
    used = [name for given in named.values() for name in _listed(given)]
    by = _guessed(table.drop(columns=used, errors="ignore")) if by is None else by
    if by is None:
        return None
    extras = {role: _whole_column(table, role, given) for role, given in beside.items()}
    ids, table = _without_ids(table.drop(columns=used), by)
    names, groups = rows_by_id(ids)
    table = _values(_indexed_by_time(table, groups), groups)
    is_labelled = table.index.names != [None] or table.index.dtype.kind not in "iu"
    arguments = []
    for rows in groups:
        part = table.iloc[rows] if is_labelled else table.iloc[rows].reset_index(drop=True)
        own = {"y": part.iloc[:, 0] if part.shape[1] == 1 else part}
        for role, column in extras.items():
            if column is None:
                own[role] = rows_for(beside[role], part)
            else:
                own[role] = column.iloc[rows].set_axis(part.index)
        arguments.append(own)
    return names, arguments


def rows_for(given: object, y: object) -> object:
    """Take from a pandas table that serves many series the rows that have the labels of ``y``."""
    if isinstance(given, pd.Series | pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame):
        is_alike = given.index.is_unique and given.index.nlevels == y.index.nlevels
        return given.reindex(y.index) if is_alike and y.index.isin(given.index).all() else given
    return given


def _listed(names: object) -> list[Hashable]:
    return names if isinstance(names, list) else [names]


def _are_names(given: object) -> bool:
    return all(isinstance(name, str) for name in _listed(given) or [None])


def _whole_column(table: pd.DataFrame, role: str, given: object) -> pd.Series | pd.DataFrame | None:
    """Return what has a row for each of the table's, or None if it serves every series."""
    if _are_names(given):
        _refuse_absent(role, _listed(given), list(table.columns))
        return table[given]
    if np.ndim(given) == 0 or len(given) != len(table):  # type: ignore[arg-type]
        return None
    if not isinstance(given, pd.Series | pd.DataFrame):
        return pd.Series(given) if np.ndim(given) == 1 else pd.DataFrame(given)  # type: ignore[arg-type]
    if not (column := aligned(given, table)).index.equals(table.index):
        raise ValueError(f"{role} and y have different indexes. Align them, as with reindex.")
    return column


def _refuse_absent(role: str, names: list[Hashable], present: list[Hashable]) -> None:
    if absent := [name for name in names if name not in present]:
        shown = ", ".join(map(repr, present[:12]))
        raise ValueError(f"{role} names {absent[0]!r}, but the table has only {shown}.")


def _parts(table: pd.DataFrame) -> dict[Hashable, pd.Index]:
    """The levels of the index, by their names or else their numbers, and the columns."""
    levels = {
        k if name is None else name: table.index.get_level_values(k)
        for k, name in enumerate(table.index.names)
        if name is not None or table.index.nlevels > 1
    }
    return levels | {name: pd.Index(column) for name, column in table.items()}


def _guessed(table: pd.DataFrame) -> list[Hashable] | None:
    if table.shape[1] + table.index.nlevels < 3:
        return None
    table = indexed_by_dates(table)
    parts = _parts(table)
    times = possible_times(table.index) or [x for name, x in parts.items() if names_time(name)]
    found = find_ids(parts, times[0]) if times else []
    return found if found and not set(table.columns) <= set(found) else None


def _without_ids(table: pd.DataFrame, by: object) -> tuple[pd.Index, pd.DataFrame]:
    if isinstance(by, pd.Index | pd.Series | np.ndarray):
        by = aligned(by, table)
        ids = by if isinstance(by, pd.Index) else pd.Index(by)
        if len(ids) != len(table):
            raise ValueError(f"by has {len(ids):,} ids, but y has {len(table):,} rows.")
    else:
        names, parts = _listed(by), _parts(table)
        _refuse_absent("by", names or [None], list(parts))
        ids = pd.MultiIndex.from_arrays([parts[name] for name in names])
        ids = ids if ids.nlevels > 1 else ids.get_level_values(0)
        levels = [name for name in names if name not in table.columns]
        table = table.drop(columns=names, errors="ignore")
        is_emptied = len(levels) == table.index.nlevels
        table = table.reset_index(drop=True) if is_emptied else table.droplevel(levels)
    if table.empty:
        raise ValueError("y has no values beside its ids.")
    if (missing := ids.to_frame().isna().any(axis=1).to_numpy()).any():
        raise ValueError(f"Row {missing.argmax()} of y has no id. Give it one, or remove it.")
    return ids.set_names("series") if ids.names == [None] else ids, table


def _indexed_by_time(table: pd.DataFrame, groups: list[np.ndarray]) -> pd.DataFrame:
    """Dates become the index. So does a column such as ``t`` or ``day``, if the series share it."""
    if (dated := indexed_by_dates(table)) is not table or possible_times(table.index):
        return dated
    clocks = [
        name
        for name, column in table.items()
        if names_time(name) and all(_runs(column.iloc[rows]) for rows in groups)
    ]
    return table.set_index(clocks) if len(clocks) == 1 < table.shape[1] else table


def _runs(times: pd.Series) -> bool:
    is_whole = times.dtype.kind in "iu" and times.is_unique
    return is_whole or times.is_monotonic_increasing or times.is_monotonic_decreasing


def _values(table: pd.DataFrame, groups: list[np.ndarray]) -> pd.DataFrame:
    """Leave out the columns that only describe a series, as its region does."""
    if table.shape[1] == 1:
        return table
    varies = np.any([table.iloc[rows].nunique() > 1 for rows in groups], axis=0)
    return table.loc[:, varies] if varies.any() else table
