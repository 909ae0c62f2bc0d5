"""From text to dates. pandas parses them; this decides which of its readings to believe."""

import warnings

import numpy as np
import pandas as pd

# pandas fills in whatever a label lacks, so only these count: a year and more, or three parts.
DATE = r"(?![\d.]{1,7}$)(?:.*(?<!\d)[12]\d{3}(?!\d)|[12]\d{7}|.*\w[-/. ]+\w+[-/., ]+\d\d(?!:))"
ORDERS = ("month", "day"), ("day", "month"), ("year", "month")
_LEADING = r"(?<![\w:])(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?\d{1,4}(?![\d:])"
# A span such as 2024-01-01/2024-01-07 is read as its first date.
_SPAN = r"^(.*\d{4}.*?)(?: [-\u2013] | to |/(?=\d{4}-))(?=.*\d{4}).*"
_ZONE = r":\d\d(?:\.\d+)? ?(Z|UTC|GMT|[+-]\d\d:?\d*)$"


def readings(labels: pd.Index) -> list[pd.DatetimeIndex]:
    """Return the ways in which text labels can all be dates: none, one, or several if in doubt.

    Where the day, the month or the year could come first, the reading with evenly spaced dates
    wins, or else the one under which the labels are in order. A missing label gives NaT.

    >>> [dates[-1].month_name() for dates in readings(pd.Index(["01/02/2024", "01/03/2024"]))]
    ['January', 'March']
    """
    sample = labels.dropna()[:: len(labels) // 100 + 1]
    if len(sample) and sample.str.fullmatch(r"[^\W\d]{3,9}[-/ ]\d\d").all():  # Months, as Jul-24.
        months = [dates for dates in readings("1 " + labels) if dates.month.nunique() > 1]
        return [dates for dates in months if is_ordered(dates) or _is_even(dates)]
    found: list[pd.DatetimeIndex] = []
    for order in ORDERS if sample.str.count(_LEADING).any() else ORDERS[:1]:
        if len(sample) and parse(sample, order).notna().all():
            dates = parse(labels, order)
            if np.all(dates.notna() | labels.isna()) and not any(map(dates.equals, found)):
                found.append(dates)
    for is_likely in (_is_even, is_ordered):
        found = (found[1:] and list(filter(is_likely, found))) or found
    return found


def parse(labels: pd.Index, order: tuple[str, str]) -> pd.DatetimeIndex:
    """Return each label's date, or NaT if it has none whose leading numbers are in ``order``."""
    labels = labels.str.replace(_SPAN, r"\1", regex=True)
    labels = labels.where(labels.str.match(DATE, na=False))
    utc = labels.dropna().str.extract(_ZONE)[0].nunique(dropna=False) > 1
    options = {"dayfirst": order[0] == "day", "yearfirst": order[0] == "year", "utc": utc}
    with warnings.catch_warnings(action="ignore"):  # pandas warns where it leaves the order.
        dates = pd.to_datetime(labels, format="mixed", errors="coerce", **options)
    first, second = labels.str.extract(_LEADING).to_numpy(float, na_value=np.nan).T
    in_order = (first == getattr(dates, order[0]) % 100) & (second == getattr(dates, order[1]))
    dates = dates.where((np.isnan(first) | in_order) & (dates.year > 999))
    # A year of two digits that would lie far ahead belongs to the last century.
    ahead = (dates.year > pd.Timestamp.now().year + 10) & ~labels.str.contains(r"\d{4}", na=True)
    return dates.where(~ahead, dates - pd.DateOffset(years=100)) if ahead.any() else dates


def frequency(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> object:
    """Return the step of evenly spaced times, such as a month or a working day, or else None."""
    # pandas 3.1 announces that this will be an offset and not its name. Either serves.
    with warnings.catch_warnings(action="ignore"):
        return None if times.hasnans else times.freq or times.inferred_freq


def is_ordered(labels: pd.Index) -> bool:
    """Whether the labels that are not missing run one way, forwards or backwards."""
    return labels.dropna().is_monotonic_increasing or labels.dropna().is_monotonic_decreasing


def _is_even(dates: pd.DatetimeIndex) -> bool:
    return frequency(dates.dropna().unique().sort_values()) is not None
