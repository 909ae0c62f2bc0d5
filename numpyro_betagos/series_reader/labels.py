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

_CALENDAR = "date", "datetime", "timestamp", "year", "quarter", "month", "week", "day", "hour"
PLACES = *_CALENDAR, "position", "pos", "start", "index", "step", "x"
# Columns that make one date together, and how they are written as one.
_PARTS = (
    *("{year}-{month}-{day} {hour}:00", "{year}-{month}-{day}", "{year}-{month}-1"),
    *("{year}-Q{quarter}", "{year}-W{week}", "{date} {time}", "{date} {hour}:00"),
)


def find_times(
    table: InputTable, free: list[int], given: int | None, date_format: str | None
) -> tuple[pd.Index | None, list[int]]:
    """Return the rows' times, from the ``given`` column or the finest, and all columns of times."""
    found = {k: x for k in free if (x := _times(table, k, date_format, k == given)) is not None}
    if date_format and not any(x.dtype.kind == "M" for x in found.values()):
        raise ValueError(f"{table.source}: no column has dates like {date_format}. Give --index.")
    if not found:
        return None, []
    joined = None if date_format else _joined(table, free)
    if joined is not None and all(joined.nunique() >= x.nunique() for x in found.values()):
        return joined, [*found, *(k for k in free if ":" in table.text(k)[0])]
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
    return _dates_if_certain(labels, times)


def _joined(table: InputTable, free: list[int]) -> pd.Index | None:
    columns = {simplify(table.names[k]): k for k in free}
    for pattern in _PARTS:
        parts = [table.text(columns[x]) for x in re.findall(r"{(\w+)", pattern) if x in columns]
        if len(parts) == pattern.count("{") and ("time" not in pattern or ":" in parts[1][0]):
            text = pd.Index(map(re.sub(r"{\w+", "{", pattern).format, *parts), object, name="date")
            if times := possible_times(text := text.str.replace(r"([QW])\1", r"\1", regex=True)):
                return _dates_if_certain(text, times)
    return None


def _dates_if_certain(labels: pd.Index, times: list[pd.Index]) -> pd.Index | None:
    is_certain = len(times) == 1 and times[0].dtype.kind == "M"
    return times[0].rename(labels.name) if is_certain else labels if times else None
