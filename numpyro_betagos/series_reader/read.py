"""Read the series of a text table, in the order of their dates."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.series_reader import labels, several
from numpyro_betagos.series_reader.ids import NAMES
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.numbers import UNIT
from numpyro_betagos.tables.read import TextOptions, read_table
from numpyro_betagos.tables.table import TEXT, InputTable
from numpyro_betagos.timeline.dates import is_ordered

_VALUES = "y", "value", "values", "log2"
_NO_VALUES = "", "t", "row", "end", "chrom", "chromosome", "chr", *NAMES, *labels.PLACES
_EITHER = "index", "position", "pos", "x", "t", "sensor"  # Beside times, they may be measurements.
_MOST_WORDS = 24
_AMOUNT = re.compile(rf"(?:{UNIT.pattern}|[(<>~+\u2212\u2013 .,-]){{0,4}}\d")


class SeriesFile(NamedTuple):
    """What was read, with the rows of each series together and in order.

    Attributes:
        y: The observations, with NaN for missing ones.
        beside: Further columns of numbers, by their roles.
        notes: What was guessed or skipped.
        covariates: Those that were named, with the index of ``y``, or None.
        ids: The series of each row, or None if there is only one.
    """

    y: pd.DataFrame
    beside: dict[str, np.ndarray]
    notes: list[str]
    covariates: pd.DataFrame | None
    ids: pd.Index | None


def read_series(
    path: str | os.PathLike[str],
    options: TextOptions | None = None,
    *,
    columns: Sequence[str] = (),
    beside: Mapping[str, str] = {},
    covariates: Sequence[str] = (),
    index: str | None = None,
    date_format: str | None = None,
    where: Sequence[tuple[str, str]] = (),
    by: Sequence[str] | None = None,
    can_split: bool = False,
    as_text: bool = False,
) -> SeriesFile:
    """Read a file with the options of ``betagos segment``.

    ``beside`` names further columns of numbers by their roles. Without ``by``, columns of ids are
    looked for, and are an error unless the caller ``can_split``. Observations ``as_text`` are
    categories.
    """
    named = [
        simplify(x) for x in (*columns, *beside.values(), *covariates, *(by or ()), index) if x
    ]
    table = read_table(path, options, known={*_VALUES, *labels.PLACES, "time", "t", *named})
    for name, text in where:
        table = table.rows_with(table.find(name), text)
    chosen, others = list(map(table.find, columns)), {k: table.find(beside[k]) for k in beside}
    regressors, keys = list(map(table.find, covariates)), [table.find(x) for x in by or () if x]
    used, given = (
        [*chosen, *others.values(), *regressors, *keys],
        table.find(index) if index else None,
    )
    if twice := [k for k in used if used.count(k) > 1]:
        raise ValueError(f"{table.source}: column {table.listing(twice[:1])} is named twice.")
    free = [k for k in range(len(table.names)) if k not in used]
    rows = times = None
    if index == "":
        free = [k for k in free if not labels.is_dated(table, k)]
    else:
        times, taken = labels.find_times(table, free, given, date_format)
        rows = times if given is None or given in taken else labels.read_labels(table, given)
        if given is not None and rows is not None:
            table.refuse(rows.isna(), lambda _: f"the label in column {index!r} is missing.")
        if by is None and (rows is None or given is None or rows.has_duplicates):
            unused = [k for k in free if k not in (given, *taken)]
            keys = several.find_id_columns(
                table, unused, rows if times is None else times, can_split
            )
            free = [k for k in free if k not in keys]
        if rows is None and (chosen or free[1:]):
            rows, times, taken = _numbered_rows(table, free, keys)
        free = [k for k in free if k not in (given, *taken)]
    ids = several.read_ids(table, keys) if keys else None
    order = several.row_order(table, times, ids)
    chosen = chosen or [_value_column(table, free, times is not None)]
    data = {table.names[k]: _observations(table, k, as_text)[order] for k in chosen}
    for k in chosen if "trials" in others and not as_text else ():
        if "%" in "".join(table.sample(k)):  # These are shares of the trials, and not successes.
            data[table.names[k]] = _numbers(table, k)[order] / 100
    y = pd.DataFrame(data, None if rows is None else rows[order])
    x = [_covariate(table, k) for k in regressors]
    return SeriesFile(
        y,
        {role: _numbers(table, k)[order] for role, k in others.items()},
        table.notes,
        pd.concat(x, axis=1).iloc[order].set_axis(y.index) if x else None,
        None if ids is None else ids[order],
    )


def _numbered_rows(
    table: InputTable, free: list[int], keys: list[int]
) -> tuple[pd.Index | None, pd.Index | None, list[int]]:
    """Return labels, the same if they are times, and their column, as one series shows them."""
    one = several.longest_series(table, several.read_ids(table, keys)) if keys else table
    times, taken = labels.find_times(one, free, None, None) if keys else (None, [])
    taken = [k for k in taken if times is not None and table.names[k] == times.name][:1]
    is_timed, taken = bool(taken), taken or labels.find_places(one, free)
    rows = labels.read_labels(table, taken[0]) if taken else None
    return rows, rows if is_timed else None, taken


def _value_column(table: InputTable, free: list[int], is_timed: bool) -> int:
    """Choose only if no other column could be meant. A constant one cannot, but ``5 kg`` can."""
    if len(usual := [k for k in free if simplify(table.names[k]) in _VALUES]) == 1:
        return usual[0]
    others = [k for k in free if simplify(table.names[k]) not in _NO_VALUES or not table.names[1:]]
    either = [k for k in free if is_timed and simplify(table.names[k]) in _EITHER]
    others += [k for k in either if not is_ordered(labels.read_labels(table, k))]
    cells = {k: table.sample(k) for k in others}
    numeric = [k for k, x in cells.items() if 2 * len(list(filter(_AMOUNT.match, x))) >= len(x) > 0]
    varying = [k for k in numeric[:100] if table.words(k).categories.size > 1]
    if len(candidates := varying or numeric or others) == 1:
        return candidates[0]
    raise ValueError(
        f"{table.header or table.source}: choose the column to fit with --column NAME. "
        f"It could be {table.listing(candidates or None)}."
    )


def _covariate(table: InputTable, column: int) -> pd.DataFrame:
    """Numbers as they are. Each word but the alphabet's first gets a column of 0 and 1."""
    name, words = table.names[column], table.words(column)
    table.refuse(words.isna(), lambda _: f"{name!r} is missing. Fill it in, or remove the row.")
    if any(map(_AMOUNT.match, table.sample(column))):
        return pd.DataFrame({name: _numbers(table, column)})
    if not 1 < len(words.categories) <= _MOST_WORDS:
        raise ValueError(
            f"{table.source}: the covariate {name!r} has {len(words.categories):,} different "
            f"word(s). It needs numbers, or from 2 to {_MOST_WORDS} words."
        )
    return pd.get_dummies(np.asarray(words), name, "=", drop_first=True, dtype=float)


def _observations(table: InputTable, column: int, as_text: bool) -> np.ndarray | pd.Categorical:
    if not as_text and (cells := table.sample(column)) and not any(map(_AMOUNT.match, cells)):
        first = int(table.words(column).notna().argmax())
        raise ValueError(
            f"{table.where(first)}, column {table.names[column]!r}: "
            f"{table.text(column)[first]!r:.60} is not a number. For categories, use "
            "`segment --kind categories`."
        )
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
