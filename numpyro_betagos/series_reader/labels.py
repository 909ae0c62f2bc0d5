"""Find the columns of a table that label a series' rows, and those that give their order."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.numbers import is_quantity
from numpyro_betagos.tables.table import InputTable
from numpyro_betagos.timeline import dates
from numpyro_betagos.timeline.order import are_years, is_count, names_time, possible_times
from numpyro_betagos.timeline.parts import dates_if_certain, joined_dates, may_be_part

_CALENDAR = "date", "datetime", "timestamp", "year", "quarter", "month", "week", "day", "hour"
PLACES = *_CALENDAR, "position", "pos", "start", "index", "step", "x"


def find_times(
    table: InputTable, free: list[int], given: int | None, date_format: str | None
) -> tuple[pd.Index | None, list[int]]:
    """Return the rows' times, from the ``given`` column or the finest, and all columns of times."""
    found = {k: x for k in free if (x := _times(table, k, date_format, k == given)) is not None}
    if date_format and not any(x.dtype.kind == "M" for x in found.values()):
        raise ValueError(f"{table.source}: no column has dates like {date_format}. Give --index.")
    parts = {table.names[k]: k for k in free if may_be_part(table.names[k]) and not date_format}
    joined = joined_dates({x: pd.Index(np.asarray(table.text(k))) for x, k in parts.items()})
    if joined and all(joined[0].nunique() >= x.nunique() for x in found.values()):
        return joined[0], [*found, *(parts[name] for name in joined[1])]
    if not found:
        return None, []
    dated = [k for k, x in found.items() if x.dtype.kind == "M" and x.nunique() > 1]
    rivals = [k for k in found if k == given or (k in dated and simplify(table.names[k]) == "date")]
    rivals = [given] if given in rivals else rivals or dated
    times = max((found[k] for k in rivals or found), key=pd.Index.nunique)
    if rivals[1:] and not all(dates.is_ordered(found[k][times.argsort()]) for k in rivals):
        raise ValueError(
            f"{table.source}: the dates in {table.listing(rivals)} give different orders. Choose "
            "one with --index NAME."
        )
    # Beside dates, a number such as "total time" is more likely a measurement.
    return times, [k for k, x in found.items() if x is times or x.dtype.kind not in "iuf"]


def find_places(table: InputTable, free: list[int]) -> list[int]:
    """Without times, return any column that is named like a position, or is a leading count."""
    found = [k for name in PLACES for k in free if simplify(table.names[k]) == name]
    found += [k for k in free[:1] if table.names[k] and is_count(read_labels(table, k))]
    places = read_labels(table, found[0]) if found else None
    if places is not None and places.dtype.kind in "iuf" and any(back := np.diff(places) < 0):
        table.notes.append(
            f"{table.where(back.argmax() + 1)}: {places.name!r} goes backwards. The rows are one "
            "sequence in file order; sort or split the file if that is not meant."
        )
    return found[:1]


def read_labels(table: InputTable, column: int) -> pd.Index:
    """Return a column as whole numbers, numbers or text."""
    name = table.names[column]
    with suppress(ValueError):  # Labels such as 1, 2, 2b are text.
        if table.kind(column) == "numbers" and not any(abs(x := table.numbers(column)) >= 2**53):
            return pd.Index(x if np.any(x % 1) else x.astype(int), name=name)
    return pd.Index(np.asarray(table.words(column)), object, name=name)


def is_dated(table: InputTable, column: int) -> bool:
    """Whether most cells have the parts of a date, even if those cannot be read."""
    found = [re.match(dates.DATE, cell) and not is_quantity(cell) for cell in table.sample(column)]
    return sum(map(bool, found)) > len(found) / 2


def _times(
    table: InputTable, column: int, date_format: str | None, is_given: bool
) -> pd.Index | None:
    """Return a column's labels if they tell the time, as dates where those are certain."""
    name = table.names[column]
    if not (is_given or column == 0 or names_time(name) or table.kind(column) == "text"):
        return None
    if date_format:
        text = pd.Index(np.asarray(table.text(column)), name=name)
        parsed = pd.to_datetime(text, format=date_format, errors="coerce", utc="%z" in date_format)
        if is_given or parsed.notna().mean() > 0.5:
            table.refuse(parsed.isna(), lambda i: f"{text[i]!r} is not a date like {date_format}.")
            return parsed
    times = possible_times(labels := read_labels(table, column))
    if labels.dtype.kind in "iuf":  # A "time" may be the measurement, unless it runs like a clock.
        is_clock = is_given or dates.is_ordered(labels) or simplify(name) in _CALENDAR
        is_clock = is_clock or (are_years(labels) and "year" in simplify(name))
        is_clock = is_clock or np.ptp(np.diff(np.sort(labels))) < 1e-6
        return labels if times and is_clock and len(table.names) > 1 else None
    if len(times) > 1:
        table.notes.append(
            f"{table.where(0)}: dates such as {labels[0]!r} could have the day or the month first, "
            "so they are kept as text. To read them as dates, give --date-format, as in %d/%m/%Y."
        )
    if not times and is_dated(table, column):
        bad = min((dates.parse(labels, x).isna() & labels.notna() for x in dates.ORDERS), key=sum)
        if names_time(name) or bad.mean() < 0.5:
            remedy = "Correct it, give --date-format, or keep the file's order with --index ''."
            table.refuse(bad, lambda i: f"cannot read the date {labels[i]!r} in {name!r}. {remedy}")
    return dates_if_certain(labels, times)
