"""The time of new rows, in the usual steps of the fitted series."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.summaries.report import label_text
from numpyro_betagos.timeline.dates import frequency
from numpyro_betagos.timeline.order import names_time, possible_times, usual_step


class Clock(NamedTuple):
    """Labels tell the time if they are of the fitted series' kind. Other rows are a step apart.

    Attributes:
        time: That of the latest row.
        kind: What the fitted labels are: `"dates"`, `"weekdays"`, `"spans"`, a name, or None.
        step: The usual step, in ticks of that kind.
        is_even: Whether only whole steps count, as between months.
        repeats: Whether two rows may have the same time.
        is_zoned: Whether the dates have a time zone.
        tick: The latest row's label, in ticks, if it told the time.
    """

    time: float
    kind: str | None = None
    step: float = 1.0
    is_even: bool = True
    repeats: bool = False
    is_zoned: bool = False
    tick: float | None = None

    @classmethod
    def after(cls, index: pd.Index, time: np.ndarray) -> "Clock":
        """Return the clock at the end of a series with these labels and times."""
        if index.inferred_type == "string" and len(readings := possible_times(index)) == 1:
            index = readings[0]
        kind, ticks = _ticks(index)
        if kind == "dates" and isinstance(index, pd.DatetimeIndex) and frequency(index) == "B":
            kind, ticks = "weekdays", _weekdays(index)
        if kind is None or not ticks[-1] > ticks[0] or not np.all(np.diff(ticks) >= 0):
            return cls(float(time[-1]))
        steps, is_even = np.diff(ticks), bool(np.all(np.diff(time) == 1))
        step, last = float(usual_step(steps)), float(ticks[-1])
        return cls(float(time[-1]), kind, step, is_even, not steps.all(), _is_zoned(index), last)

    def through(self, index: pd.Index | None, count: int) -> tuple["Clock", np.ndarray]:
        """Return the clock after `count` more rows, and their times."""
        kind, ticks = (None, np.zeros(0)) if index is None else _ticks(index)
        if self.kind == "weekdays" and isinstance(index, pd.DatetimeIndex):
            kind, ticks = self.kind, _weekdays(index)
        steps, tick = np.ones(count), None
        if index is not None and kind is not None and kind == self.kind:
            if _is_zoned(index) != self.is_zoned:
                have = "have a" if self.is_zoned else "have no"
                raise ValueError(f"The fitted dates {have} time zone, and so must the new ones.")
            gaps = np.diff(ticks, prepend=ticks[0] - self.step if self.tick is None else self.tick)
            if not (in_order := gaps >= 0 if self.repeats else gaps > 0).all():
                raise ValueError(
                    f"The row labelled {label_text(index[in_order.argmin()])} is not later than "
                    "the one before it. A monitor takes each value once, in the order of time."
                )
            steps, tick = gaps / self.step, float(ticks[-1])
            steps = np.maximum(np.round(steps), 1) if self.is_even else steps
        times = np.cumsum([self.time, *steps])
        return self._replace(time=float(times[-1]), tick=tick), times[1:]


def _ticks(index: pd.Index) -> tuple[str | None, np.ndarray]:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=_is_zoned(index))
    if isinstance(index, pd.DatetimeIndex):
        dates = (index.tz_convert(None) if index.tz else index).to_numpy()
        return "dates", (dates - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    if isinstance(index, pd.TimedeltaIndex):
        return "spans", index.to_numpy() / np.timedelta64(1, "s")
    if index.dtype.kind in "iuf" and names_time(index.name) and possible_times(index):
        return str(index.name), index.to_numpy(float)
    return None, np.zeros(0)


def _is_zoned(index: pd.Index) -> bool:
    return getattr(index[0], "tzinfo", None) is not None


def _weekdays(index: pd.DatetimeIndex) -> np.ndarray:
    weeks, days = np.divmod(_ticks(index.tz_localize(None))[1] / 86_400 - 2, 7)  # From a Monday.
    return 5 * weeks + np.where(days < 5, days, 4.5 + (days - 5) / 4)
