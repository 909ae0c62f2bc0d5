"""Read one ordered series, with its index, from a text table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.numbers import is_missing
from numpyro_betagos.tables.read import TextOptions, read_table
from numpyro_betagos.tables.table import Table

_VALUE_NAMES = ("y", "value", "values", "log2")
_INDEX_NAMES = (
    *("date", "datetime", "timestamp", "time", "year", "month", "week", "day", "t"),
    *("position", "pos", "start", "index", "step", "x"),
)
_OTHER_NAMES = ("", "id", "row", "end", "chrom", "chromosome", "chr", "sample")
_DATE_FORMATS = [
    f"{day}{clock}"
    for day in (
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d"),
        *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
    )
    for clock in ("", " %H:%M", " %H:%M:%S")
]


def read_series(
    path: str | os.PathLike[str],
    options: TextOptions | None = None,
    *,
    column: str | None = None,
    index: str | None = None,
    date_format: str | None = None,
) -> tuple[pd.Series, list[str]]:
    """Read a column in file order, with NaN for missing values, and notes on what was guessed.

    Args:
        path: The file.
        options: What need not be detected about its text.
        column: The column of observations. By default, the only one that could be.
        index: The column of labels, or ``""`` for none. By default, one named like a time or a
            position, if it is complete and in order.
        date_format: The ``strptime`` format of the labels.
    """
    columns = [] if column is None else [column]
    y, _, notes = read_columns(path, options, columns=columns, index=index, date_format=date_format)
    return y.iloc[:, 0], notes


def read_columns(
    path: str | os.PathLike[str],
    options: TextOptions | None = None,
    *,
    columns: Sequence[str],
    beside: Mapping[str, str] | None = None,
    index: str | None = None,
    date_format: str | None = None,
    as_text: bool = False,
) -> tuple[pd.DataFrame, dict[str, np.ndarray], list[str]]:
    """Read any number of columns as :func:`read_series` reads one, as numbers or as text.

    ``beside`` names further columns of numbers by their roles, under which they are returned.
    """
    beside = beside or {}
    named = [simplify(name) for name in (*columns, *beside.values(), index) if name]
    table = read_table(path, options, known={*_VALUE_NAMES, *_INDEX_NAMES, *named})
    labels = table.find(index) if index else None
    others = {role: table.find(name) for role, name in beside.items()}
    chosen = list(map(table.find, columns)) or [_value_column(table, {labels, *others.values()})]
    used = [*chosen, *others.values()]
    if twice := [k for k in used if used.count(k) > 1]:
        raise ValueError(f"{table.source}: column {table.listing(twice[:1])} is named twice.")
    data = {table.names[k]: _observations(table, k, as_text) for k in chosen}
    numbers = {role: _finite_numbers(table, k) for role, k in others.items()}
    if labels is not None:
        found = _read_index(table, labels, date_format)
        _note_disorder(table, found)
    else:
        found = None if index == "" else _usual_index(table, used, date_format)
    return pd.DataFrame(data, index=found), numbers, table.notes


def _observations(table: Table, column: int, as_text: bool) -> np.ndarray | pd.Categorical:
    if as_text:
        values = table.text(column)
        values = values.remove_categories(list(filter(is_missing, values.categories)))
    else:
        values = _finite_numbers(table, column)
    missing = pd.isna(values)
    if missing.all():
        raise ValueError(f"{table.source}: column {table.names[column]!r} has no values.")
    if missing.any():
        table.notes.append(
            f"{table.source}: {missing.sum():,} missing value(s), the first on line "
            f"{table.rows[missing.argmax()]}. They get a posterior too."
        )
    return values


def _finite_numbers(table: Table, column: int) -> np.ndarray:
    name, values = table.names[column], table.numbers(column)
    table.refuse(
        np.isinf(values), lambda _: f"{name!r} is infinite. Write NA if the value is missing."
    )
    return values


def _value_column(table: Table, taken: set[int | None]) -> int:
    columns = {k: simplify(name) for k, name in enumerate(table.names) if k not in taken}
    usual = [k for k, name in columns.items() if name in _VALUE_NAMES]
    if len(usual) == 1:
        return usual[0]
    if len(table.names) == 1 and columns and columns[0] not in ("start", "pos", "position", "year"):
        return 0
    others = [k for k, name in columns.items() if name not in _INDEX_NAMES + _OTHER_NAMES]
    numeric = [k for k in others if table.kind(k) == "numbers"]
    if len(candidates := numeric or others) == 1:
        return candidates[0]
    raise ValueError(
        f"{table.header or table.source}: choose the column to fit with --column NAME. "
        f"The columns are {table.listing()}."
    )


def _usual_index(table: Table, used: list[int], date_format: str | None) -> pd.Index | None:
    simple = [simplify(name) if k not in used else "" for k, name in enumerate(table.names)]
    candidates = [_read_index_or_none(table, simple, name, date_format) for name in _INDEX_NAMES]
    found = [index for index in candidates if index is not None]
    for index in found:
        if index.is_monotonic_increasing or index.dtype.kind not in "Miuf":
            return index
    if found:
        _note_disorder(table, found[0])
    return None


def _read_index_or_none(
    table: Table, simple: list[str], name: str, date_format: str | None
) -> pd.Index | None:
    if name not in simple:
        return None
    try:
        return _read_index(table, simple.index(name), date_format)
    except ValueError as error:
        if date_format:
            raise
        table.notes.append(f"{error} That column was not used as the index.")
        return None


def _note_disorder(table: Table, index: pd.Index) -> None:
    if index.dtype.kind in "Miuf" and not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1])) + 1
        table.notes.append(
            f"{table.where(row)}: {index.name!r} goes backwards. The rows are fitted as one "
            "sequence in file order; sort or split the file if that is not meant."
        )


def _read_index(table: Table, column: int, date_format: str | None) -> pd.Index:
    name = table.names[column]
    blank = f"the label in column {name!r} is missing."
    if date_format is None and table.kind(column) == "numbers":
        with suppress(ValueError):  # Labels such as 1, 2, 2b are text.
            numbers = table.numbers(column)
            if np.all(np.abs(numbers) < 2**53):
                whole = np.all(numbers == np.round(numbers))
                return pd.Index(numbers.astype(np.int64) if whole else numbers, name=name)
    text = table.text(column)
    table.refuse(np.array([*map(is_missing, text.categories)])[text.codes], lambda _: blank)
    labels = pd.Index(np.asarray(text), name=name)
    if date_format is None:
        return _dates_or_text(table, labels)
    dates = pd.to_datetime(labels, format=date_format, errors="coerce", utc="%z" in date_format)
    table.refuse(dates.isna(), lambda row: f"{labels[row]!r} is not a date like {date_format}.")
    return dates


def _dates_or_text(table: Table, labels: pd.Index) -> pd.Index:
    if not any(map(str.isdigit, labels[0])) or labels[0].isdigit():
        return labels
    for utc in (False, True):  # Offsets that change with summer time need a common zone.
        with suppress(ValueError):
            return pd.to_datetime(labels, format="ISO8601", utc=utc)
    readings = []
    for pattern in _DATE_FORMATS:
        with suppress(ValueError):
            pd.to_datetime(labels[:1], format=pattern)
            readings.append(pd.to_datetime(labels, format=pattern))
    if readings and all(reading.equals(readings[0]) for reading in readings):
        return readings[0]
    if readings:
        table.notes.append(
            f"{table.where(0)}: dates such as {labels[0]!r} could have the day or the month first, "
            "so they are kept as text. To read them as dates, give --date-format, as in %d/%m/%Y."
        )
    return labels
