"""Read one series from a text table, in the order of its dates."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from numpyro_betagos.series_reader import labels
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.numbers import UNIT
from numpyro_betagos.tables.read import TextOptions, read_table
from numpyro_betagos.tables.table import TEXT, InputTable
from numpyro_betagos.timeline.order import tells_series_apart, timeline

_VALUES = "y", "value", "values", "log2"
_IDS = "id", "uniqueid", "seriesid", "series", "sample", "station", "site", "sensor", "ticker"
_NO_VALUES = "", "t", "row", "end", "chrom", "chromosome", "chr", *_IDS, *labels.PLACES
_AMOUNT = re.compile(rf"(?:{UNIT.pattern}|[(<>~+\u2212\u2013 .,-]){{0,4}}\d")


def read_series(
    path: str | os.PathLike[str],
    options: TextOptions | None = None,
    *,
    columns: Sequence[str] = (),
    beside: Mapping[str, str] = {},
    index: str | None = None,
    date_format: str | None = None,
    where: Sequence[tuple[str, str]] = (),
    as_text: bool = False,
) -> tuple[pd.DataFrame, dict[str, np.ndarray], list[str]]:
    """Return the observations, with NaN for missing ones, the columns beside them, and notes.

    The options are those of ``betagos segment``. ``beside`` names further columns of numbers by
    their roles, under which they are returned. Observations ``as_text`` are categories.
    """
    named = [simplify(name) for name in (*columns, *beside.values(), index) if name]
    table = read_table(path, options, known={*_VALUES, *labels.PLACES, "time", "t", *named})
    for name, text in where:
        table = table.rows_with(table.find(name), text)
    chosen, others = list(map(table.find, columns)), {k: table.find(beside[k]) for k in beside}
    used, given = [*chosen, *others.values()], table.find(index) if index else None
    if twice := [k for k in used if used.count(k) > 1]:
        raise ValueError(f"{table.source}: column {table.listing(twice[:1])} is named twice.")
    free = [k for k in range(len(table.names)) if k not in used]
    rows, order = None, np.arange(len(table))
    if index == "":
        free = [k for k in free if not labels.is_dated(table, k)]
    else:
        times, taken = labels.find_times(table, free, given, date_format)
        rows = times if given is None or given in taken else labels.read_labels(table, given)
        if given is not None and rows is not None:
            table.refuse(rows.isna(), lambda _: f"the label in column {index!r} is missing.")
        if rows is None and (chosen or free[1:]):
            rows, taken = labels.find_places(table, free)
        free = [k for k in free if k not in (given, *taken)]
        if rows is None or given is None or rows.has_duplicates:
            _refuse_several_series(table, free, rows if times is None else times)
        if times is not None and np.any(np.diff(order := timeline(times, table.where).order) < 0):
            table.notes.append(f"{table.source}: put the rows in order of {times.name!r}.")
    chosen = chosen or [_value_column(table, free)]
    data = {table.names[k]: _observations(table, k, as_text)[order] for k in chosen}
    numbers = {role: _numbers(table, k)[order] for role, k in others.items()}
    return pd.DataFrame(data, None if rows is None else rows[order]), numbers, table.notes


def _value_column(table: InputTable, free: list[int]) -> int:
    """Choose only if no other column could be meant. A constant one cannot, but ``5 kg`` can."""
    if len(usual := [k for k in free if simplify(table.names[k]) in _VALUES]) == 1:
        return usual[0]
    others = [k for k in free if simplify(table.names[k]) not in _NO_VALUES or not table.names[1:]]
    cells = {k: table.sample(k) for k in others}
    numeric = [k for k, x in cells.items() if 2 * len(list(filter(_AMOUNT.match, x))) >= len(x) > 0]
    varying = [k for k in numeric[:100] if table.words(k).categories.size > 1]
    if len(candidates := varying or numeric or others) == 1:
        return candidates[0]
    raise ValueError(
        f"{table.header or table.source}: choose the column to fit with --column NAME. "
        f"It could be {table.listing(candidates or None)}."
    )


def _refuse_several_series(table: InputTable, free: list[int], index: pd.Index | None) -> None:
    """Look for a column that names series, or that tells apart the rows of each label."""
    has_repeats = index is not None and index.has_duplicates
    for k in free:
        is_id = simplify(name := table.names[k]) in _IDS
        if has_repeats and not is_id:
            is_id = tells_series_apart(pd.Index(table.text(k), name=name), index)
        if is_id and 1 < len(ids := table.words(k).categories) <= len(table) / 2:
            raise ValueError(
                f"{table.source}: column {name!r} tells {len(ids):,} series apart. Choose one with "
                f"--where {shlex.quote(f'{name}={ids[0]}')}, or join all rows with --index ''."
            )


def _observations(table: InputTable, column: int, as_text: bool) -> np.ndarray | pd.Categorical:
    values = table.words(column) if as_text else _numbers(table, column)
    if (missing := pd.isna(values)).all():
        raise ValueError(f"{table.source}: column {table.names[column]!r} has no values.")
    if missing.any():
        table.notes.append(
            f"{table.source}: {missing.sum():,} missing value(s), the first on line "
            f"{table.rows[missing.argmax()]}. They get a posterior too."
        )
    return values


def _numbers(table: InputTable, column: int) -> np.ndarray:
    """Finite numbers, as written: ``$960`` is 960 and ``9.6%`` is 9.6."""
    name = table.names[column]
    if unit := UNIT.search(" ".join(table.sample(column))):
        cells = pd.Index(np.asarray(table.words(column)), object).fillna("")
        bare = cells.str.replace(UNIT, "", regex=True)
        is_other = (cells.str.extract(UNIT, expand=False) != unit[1]) & ~bare.isin(["", "0"])
        table.refuse(is_other, lambda i: f"{cells[i]!r} lacks the {unit[1]} of other {name!r}.")
        table = replace(table, cells=lambda _: np.array(bare.tolist(), TEXT))
    values = table.numbers(column)
    table.refuse(np.isinf(values), lambda _: f"{name!r} is infinite. Write NA if it is missing.")
    return values
