"""The order in time of labelled rows, and how far apart they lie."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.timeline.dates import frequency, is_ordered, readings

_WORDS_BY_UNIT = {
    "date": "date datum fecha",
    "year": "year yr jahr año ano année annee",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month monat mes mois",
    "week": "week wk woche semana semaine",
    "day": "day día jour",
    "hour": "hour stunde hora heure",
    "minute": "minute",
    "time": "datetime timestamp time t ts ds period zeit uhrzeit",
}
TIME_WORDS = {word: unit for unit, words in _WORDS_BY_UNIT.items() for word in words.split()}
_PERIOD = r"(?i)9\W?[WMQ]9|Q9\W?9|(FY ?)?9([-/]9)?|9年.*"  # With 9 for each number.
_YEARS = 1700, 2100
_WEEKS_OF_DAYS = 20  # So many dates would seldom miss every weekend by chance.
_FEW = 12  # So few numbers could look like dates by chance.
_EVEN = 0.15  # Steps that differ by less than this share are equal, as months are.


class Timeline(NamedTuple):
    """Where rows lie in time.

    Attributes:
        order: The row numbers, from the earliest row to the latest.
        elapsed: The time of each row in that order, from 0, in units of the usual step.
    """

    order: np.ndarray
    elapsed: np.ndarray


def words_of(name: object) -> list[str]:
    """Return the words of a name such as ``Order Date`` or ``fiscalYear``, in lower case."""
    return [x.lower() for x in re.findall(r"[A-Z]?[a-zà-ÿ]+|[A-ZÀ-Ý]+(?![a-z])", str(name))]


def names_time(name: object) -> bool:
    """Whether a name has a word for a time in it."""
    return any(word in TIME_WORDS for word in words_of(name))


def timeline(index: pd.Index, place: Callable[[int], str] = "Position {}".format) -> Timeline:
    """Put rows in the order of their labels, if those are times.

    Rows with the same time keep their order, unless all rows run backwards. ``place`` names a row
    in errors.

    >>> timeline(pd.Index([2024, 2021, 2020, 2022], name="year"))
    Timeline(order=array([2, 1, 3, 0]), elapsed=array([0., 1., 2., 4.]))
    """
    rows, times = np.arange(len(index)), possible_times(index)
    orders = [_order(reading, index, place) for reading in times]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        raise ValueError(
            f"{place(0)}: dates such as {index[0]!r} could have the day or the month first, so the "
            "order is unclear. Give their format, with --date-format or pandas.to_datetime."
        )
    if not times:
        return Timeline(rows, rows * 1.0)
    for level in map(index.get_level_values, range(index.nlevels) if index.nlevels > 1 else ()):
        if tells_series_apart(level, times[0]):
            raise ValueError(
                f"The level {level.name!r} of the index tells {level.nunique():,} series apart. "
                "Give one series at a time, or a column for each with unstack."
            )
    elapsed = _elapsed(times[0][orders[0]]) if len(times) == 1 else None
    return Timeline(orders[0], rows * 1.0 if elapsed is None else elapsed)


def tells_series_apart(ids: pd.Index, times: pd.Index) -> bool:
    """Whether many times repeat, and a few recurring ids account for most of that."""
    repeats = times.duplicated().sum()
    if 10 * repeats <= len(times) or names_time(ids.name) or 2 * ids.nunique() > len(ids):
        return False
    return bool(2 * pd.MultiIndex.from_arrays([times, ids]).duplicated().sum() <= repeats)


def in_order(index: pd.Index, order: np.ndarray) -> pd.Index:
    """Reorder labels. Those that are in order already keep their type and their frequency."""
    return index if np.all(np.diff(order) > 0) else index[order]


def possible_times(index: pd.Index) -> list[pd.Index]:
    """Return the times that labels stand for: as dates, spans, numbers, or codes that only sort.

    The list is empty if they are no times, and longer than one if dates are ambiguous.
    """
    if isinstance(index, pd.MultiIndex):
        levels = list(map(index.get_level_values, range(index.nlevels)))
        if all(names_time(level.name) and level.dtype.kind in "iuf" for level in levels):
            levels.sort(key=lambda level: not are_years(level))
            return [_codes(np.column_stack(levels))] if are_years(levels[0]) else []
        return next(filter(None, map(possible_times, levels)), [])
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.PeriodIndex):
        return [pd.Index(index.asi8).where(index.notna())]
    kind = pd.api.types.infer_dtype(index, skipna=True)
    if index.dtype.kind in "mM":
        return [index]
    if kind in ("date", "datetime"):
        return [pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)]
    if kind == "string":
        return readings(index) or _numbered_text(index)
    if index.dtype.kind not in "iuf" or index.isna().all() or np.isinf(index.max() - index.min()):
        return []
    if not (names_time(index.name) or _look_like_times(index)):
        return []
    if index.min() >= 100_000 and index.max() < 1e8 and np.all(index % 1 == 0):  # As in 20240718.
        return readings(index.astype(int).astype(str)) or [_codes(np.array(index)[:, None])]
    return [index] if are_years(index) or not _wraps(index) else []


def _look_like_times(numbers: pd.Index) -> bool:
    """Whether they are years, or run as ``202407``, ``20240718`` or Unix times do."""
    steps = np.diff(np.sort(numbers))
    if are_years(numbers):
        return not numbers.name or (len(steps) > 1 and np.ptp(steps) < _EVEN * steps.min())
    if len(steps) < _FEW or numbers.dtype.kind == "f" or not (steps.all() and is_ordered(numbers)):
        return False
    months = np.asarray(numbers // 100 if numbers.min() > 1e7 else numbers)
    is_calendar = are_years(months // 100) and np.isin(months % 100, range(1, 13)).all()
    seconds = numbers / 1000.0 ** (len(str(numbers.min())) // 3 - 3)
    return bool(
        is_calendar or (numbers.min() > 1e9 and 1e9 < seconds.min() < seconds.max() < 2.5e9)
    )


def _numbered_text(labels: pd.Index) -> list[pd.Index]:
    """Labels of one pattern, such as ``2024-W05``, ``Q1 2024``, ``day 7`` or ``09:30``."""
    patterns = labels.str.replace(r"\d+", "9", regex=True)
    patterns = patterns.str.replace(r"(?<=9)[^9]+$", "", regex=True).unique()  # As in 2023 (est.)
    if len(patterns) > 1 or labels.hasnans or "9" not in (pattern := patterns[0]):
        return []
    is_named = names_time(labels.name)
    if not (is_named or re.fullmatch(_PERIOD, pattern)) or re.match(r"9[-/.]9[-/.]9", pattern):
        return []
    numbers = np.array(labels.str.findall(r"\d+").tolist(), float)
    if numbers.shape[1] == 2 and are_years(numbers[:, 1]):
        numbers = numbers[:, ::-1]
    codes = _codes(numbers)
    if are_years(numbers[:, 0]) or not is_named:
        return [codes] if are_years(numbers[:, 0]) else []
    if numbers.shape[1] == 1 and pattern[0].isalpha():
        return [] if _wraps(codes) else [codes]
    # These could be durations that were measured, unless they run one way.
    return [codes] if re.fullmatch("9|9:9.*", pattern) and is_ordered(codes) else []


def _codes(numbers: np.ndarray) -> pd.Index:
    """Rank rows of numbers, the first of which counts most."""
    return pd.Index(np.unique(numbers, axis=0, return_inverse=True)[1].ravel(), dtype=object)


def are_years(numbers: pd.Index | np.ndarray) -> bool:
    """Whether all numbers could be years."""
    return bool(_YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1])


def is_count(labels: pd.Index) -> bool:
    """Whether labels are whole numbers that follow one another, in any order."""
    return labels.dtype.kind == "i" and len(labels) > 2 and set(np.diff(np.sort(labels))) == {1}


def _wraps(numbers: pd.Index) -> bool:
    """Whether numbers start again, as the weeks of a year do. They then do not give the order."""
    steps = np.diff(np.asarray(numbers.dropna(), float))
    ups, downs = np.sum(steps > 0), np.sum(steps < 0)
    return bool(ups and downs and (downs == 1 or numbers.has_duplicates))


def _order(times: pd.Index, labels: pd.Index, place: Callable[[int], str]) -> np.ndarray:
    rows, known = np.arange(len(times)), times.dropna()
    if known.is_monotonic_increasing:
        return rows
    if known.is_monotonic_decreasing:
        return rows[::-1]
    if times.hasnans:
        raise ValueError(
            f"{place(times.isna().argmax())}: there is no date, and the others are out of order, "
            "so this row's place is unknown. Give it a date, or remove it."
        )
    ups, downs = times[1:] > times[:-1], times[1:] < times[:-1]
    restarts = np.flatnonzero(min(downs, ups, key=np.sum)) + 1
    if times.duplicated().mean() > 0.25 and len(restarts) < times.value_counts().max():
        raise ValueError(
            f"{place(int(restarts[0]))}: the dates start again with {labels[restarts[0]]}, as when "
            "several series are stacked. Give one series at a time."
        )
    return times.argsort(kind="stable")


def _elapsed(times: pd.Index) -> np.ndarray | None:
    """Return None for times that are evenly spaced, or that do not tell their spacing."""
    if times.dtype == object or times.hasnans or times[0] == times[-1]:
        return None
    if times.dtype.kind in "mM":
        if frequency(times) is not None:
            return None
        times = _counted(times)
    elapsed = np.asarray(times, float) - float(times[0])
    elapsed /= usual_step(np.diff(elapsed))
    return None if np.allclose(np.diff(elapsed), 1, rtol=0, atol=_EVEN) else elapsed


def _counted(times: pd.Index) -> np.ndarray:
    """Count dates in months or in working days if they keep to those, and else in seconds."""
    if isinstance(times, pd.DatetimeIndex) and (times == times.normalize()).all():
        if times.day.nunique() == 1 or times.is_month_end.all():
            return np.asarray(12 * times.year + times.month)
        days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
        if len(days) > _WEEKS_OF_DAYS and np.is_busday(days).all():
            return np.busday_count(days[0], days)
    return np.asarray((times - times[0]).total_seconds())


def usual_step(steps: np.ndarray) -> np.ndarray:
    """Return the median of the steps that move on. It is one of them."""
    moves = np.sort(steps[steps > steps * 0])
    return moves[(len(moves) - 1) // 2]
