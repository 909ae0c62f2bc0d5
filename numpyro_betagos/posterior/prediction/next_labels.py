"""The index labels of the positions past the data."""

import numpy as np
import pandas as pd

from numpyro_betagos.timeline.dates import frequency
from numpyro_betagos.timeline.order import possible_times, usual_step

_CALENDARS = "YS", "YE", "QS", "QE", "MS", "ME", "B"


def continue_index(index: pd.Index, steps: int) -> pd.Index:
    """The next `steps` labels of times or of evenly spaced numbers; else the steps 1, 2, ...

    Unevenly spaced times go on by their usual step.
    """
    if isinstance(index, pd.PeriodIndex):
        if index.is_monotonic_increasing:
            ahead = _continue_numbers(pd.Index(index.asi8).unique(), steps, is_time=True)
            return pd.PeriodIndex.from_ordinals(ahead, freq=index.freq, name=index.name)
    elif not (isinstance(index, pd.MultiIndex) or index.hasnans):
        times = possible_times(index)
        if len(times) == 1 and times[0].dtype.kind in "mM":
            if step := frequency(times[0]) or _uneven_step(times[0]):
                make = pd.date_range if times[0].dtype.kind == "M" else pd.timedelta_range
                return make(times[0][-1], periods=steps + 1, freq=step, name=index.name)[1:]
        elif index.dtype.kind in "iuf":
            is_time = bool(times) and index.is_monotonic_increasing
            if len(ahead := _continue_numbers(index, steps, is_time)):
                return pd.Index(ahead, name=index.name)
    return pd.RangeIndex(1, steps + 1, name="step")


def _continue_numbers(index: pd.Index, steps: int, is_time: bool) -> np.ndarray:
    """Return no numbers if there is no step to go by."""
    values = index.to_numpy(float if index.dtype.kind == "f" else np.int64)
    gaps = np.diff(values) if len(values) > 1 else np.ones(1, int)
    is_even = np.allclose(gaps, gaps[0], rtol=1e-6 * (index.dtype.kind == "f"), atol=0)
    if not (gaps.any() and (is_time or is_even)):
        return np.zeros(0)
    return values[-1] + (usual_step(gaps) if is_time else gaps[0]) * np.arange(1, steps + 1)


def _uneven_step(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> str | pd.Timedelta | None:
    """A unit of the calendar if the dates fill most of its places, or else their usual step."""
    if not times.is_monotonic_increasing or times[0] == times[-1]:
        return None
    step = pd.Timedelta(usual_step((times[1:] - times[:-1]).to_numpy()))
    for unit in _CALENDARS if times.dtype.kind == "M" and step.days else ():
        places = pd.date_range(times[0], times[-1], freq=unit)
        if times.isin(places).all() and usual_step(np.diff(places.searchsorted(times))) == 1:
            return unit
    return step
