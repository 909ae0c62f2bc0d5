"""Dates that are spread over several columns, such as ``year``, ``month`` and ``day``."""

import re
from collections.abc import Hashable, Mapping
from typing import TypeVar

import pandas as pd

from numpyro_betagos.timeline.order import TIME_WORDS, names_time, possible_times, words_of

Name = TypeVar("Name", bound=Hashable)

# These may also be millimetres, a minimum or a heart rate, so they count only where they fit.
_SHORT_NAMES = {
    **{"yy": "year", "yyyy": "year", "mm": "month", "mo": "month", "mon": "month", "dd": "day"},
    **{"dy": "day", "doy": "yday", "yday": "yday", "jday": "yday", "dayofyear": "yday"},
    "dia": "day",
    **{"hh": "hour", "hr": "hour", "he": "hour", "min": "minute", "mn": "minute", "kw": "week"},
}
_CODES = {"month": r"M\d\d?", "quarter": r"Q\d", "week": r"W\d\d?", "time": r"\d\d?:\d\d.*"}
_MONTH = r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DAYS, _CLOCKS = ("{date}", "{year}-{month}-{day}"), ("{time}", "{hour}:{minute}", "{hour}:00")
_PATTERNS = (  # The finest comes first.
    *(f"{day} {clock}" for day in _DAYS for clock in _CLOCKS),
    *(*_DAYS, "{year}-{month}-1", "{year}-Q{quarter}", "{year}-W{week}"),
)


def may_be_part(name: Hashable) -> bool:
    """Whether a column of this name could hold a part of a date."""
    return names_time(name) or "".join(words_of(name)) in _SHORT_NAMES


def joined_dates(columns: Mapping[Name, pd.Index]) -> tuple[pd.Index, list[Name]] | None:
    """Return the dates that two or more columns make together, and those columns' names.

    The dates are text if their days are in doubt, as those of weeks are.

    >>> table = {"YEAR": pd.Index([2024, 2024]), "DOY": pd.Index([60, 59])}
    >>> joined_dates(table)[0].strftime("%d %B").tolist()
    ['29 February', '28 February']
    """
    candidates = sorted(filter(may_be_part, columns), key=lambda name: len(words_of(name)))
    if len(candidates) < 2:
        return None
    owners: dict[str, list[Name]] = {}
    cells: dict[str, pd.Index] = {}
    for name in candidates:
        text = pd.Index(columns[name].astype(str), object).fillna("").str.removesuffix(".0")
        if (unit := _unit(name, text)) and unit not in cells:
            owners[unit], cells[unit] = [name], text.str.replace(r"^[MQW](?=\d)", "", regex=True)
    if {"year", "yday"} <= set(cells) and "date" not in cells:
        days = pd.to_datetime(cells["year"] + cells["yday"], format="%Y%j", errors="coerce")
        owners["date"], cells["date"] = owners["year"] + owners["yday"], days.astype(str)
    if "hour" in cells and "24" in cells["hour"]:  # The hours are numbered by their ends.
        cells["hour"] = cells["hour"].map(lambda x: str(int(x) - 1) if x.isdecimal() else x)
    for pattern in _PATTERNS:
        units = re.findall(r"{(\w+)", pattern)
        names = [name for unit in units for name in owners.get(unit, ())]
        if set(units) <= set(cells) and names[1:] and len(set(map(_topic, names))) == 1:
            parts = [cells[unit] for unit in units]
            text = pd.Index(map(re.sub(r"{\w+", "{", pattern).format, *parts), object, name="date")
            is_short = any(not names_time(name) for name in names)
            is_idle = is_short and text.nunique() == columns[names[0]].nunique()
            if not is_idle and (dates := dates_if_certain(text)) is not None:
                return dates, names
    return None


def dates_if_certain(labels: pd.Index, times: list[pd.Index] | None = None) -> pd.Index | None:
    """Return labels as dates, or as they are if they are other or doubtful ``times``, or None."""
    times = possible_times(labels) if times is None else times
    is_certain = len(times) == 1 and times[0].dtype.kind == "M"
    return times[0].rename(labels.name) if is_certain else labels if times else None


def _topic(name: Hashable) -> frozenset[str]:
    """``Order Date`` goes with ``Order Time``, but ``date`` not with ``sales per hour``."""
    words = words_of(name)
    return frozenset() if "".join(words) in _SHORT_NAMES else frozenset(words) - set(TIME_WORDS)


def _unit(name: Hashable, text: pd.Index) -> str | None:
    """Cells such as ``Q1`` or ``09:30`` tell their unit, and else the name does."""
    sample, words = text[:: len(text) // 100 + 1].str, words_of(name)
    for unit, code in (*_CODES.items(), ("month", _MONTH)):
        if sample.fullmatch(code).all():
            return unit
    units = [TIME_WORDS[word] for word in words if word in TIME_WORDS]
    named = _SHORT_NAMES.get("".join(words), units[0] if len(units) == 1 else None)
    return named if named == "date" or (named != "time" and sample.isdecimal().all()) else None
