"""The index labels of the positions past the data."""

import warnings

import numpy as np
import pandas as pd


def continue_index(index: pd.Index, steps: int) -> pd.Index:
    """The next `steps` labels of an evenly spaced index; else the steps 1, 2, ... themselves."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and not index.hasnans:
        with warnings.catch_warnings():
            # pandas 3.1 announces that this will be an offset and not its name. Either serves.
            warnings.filterwarnings("ignore", "A future version of pandas")
            freq = index.freq or index.inferred_freq
        if freq:
            make = pd.date_range if isinstance(index, pd.DatetimeIndex) else pd.timedelta_range
            return make(index[-1], periods=steps + 1, freq=freq, name=index.name)[1:]
    elif isinstance(index, pd.PeriodIndex):
        if index.equals(pd.period_range(end=index[-1], periods=len(index))):
            return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    elif index.dtype.kind in "iuf" and not index.hasnans:
        values = index.to_numpy(float if index.dtype.kind == "f" else np.int64)
        gaps = np.diff(values) if len(values) > 1 else np.ones(1, int)
        tolerance = 1e-6 if index.dtype.kind == "f" else 0
        if gaps[0] != 0 and np.allclose(gaps, gaps[0], rtol=tolerance, atol=0):
            return pd.Index(values[-1] + gaps[0] * np.arange(1, steps + 1), name=index.name)
    return pd.RangeIndex(1, steps + 1, name="step")
