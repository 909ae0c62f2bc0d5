"""The periods that a series' dates suggest."""

import numpy as np
import pandas as pd

from numpyro_betagos.timeline.order import possible_times

_SEASONS = pd.to_timedelta(["1h", "1D", "7D", "365.25D"])
_WHOLE = 0.005  # of a step, by which a period may miss a whole number and be taken for it


def calendar_periods(index: pd.Index, elapsed: np.ndarray) -> list[float]:
    """Return the hour, the day, the week and the year in usual steps, if two of them are seen.

    >>> calendar_periods(pd.date_range("2020", periods=1000), np.arange(1000))
    [7.0, 365.25]
    """
    times = [index.to_timestamp()] if isinstance(index, pd.PeriodIndex) else possible_times(index)
    if len(times) != 1 or times[0].dtype.kind not in "mM" or times[0].nunique() < 2:
        return []
    periods = np.asarray(_SEASONS / (times[0].max() - times[0].min())) * elapsed[-1]
    is_whole = np.abs(periods - periods.round()) < _WHOLE * np.minimum(periods, 20)
    periods = np.where(is_whole, periods.round(), periods.round(6))
    return periods[(periods >= 2) & (periods <= (elapsed[-1] + 1) / 2)].tolist()
