import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.posterior.monitoring.clock import Clock
from numpyro_betagos.timeline.order import timeline

INDEXES = {
    "zoned days": pd.date_range("2024-03-10", periods=30, tz="Europe/Rome"),
    "weekdays": pd.bdate_range("2024-01-01", periods=30),
    "months": pd.date_range("2020-01", periods=30, freq="MS"),
    "quarters": pd.period_range("2001Q1", periods=30, freq="Q"),
    "spans": pd.timedelta_range(0, periods=30, freq="250ms"),
    "years": pd.Index(range(1990, 2020), name="year"),
    "plain dates": pd.Index(pd.date_range("2024-01-01", periods=30).date),
}


@pytest.mark.parametrize("name", INDEXES)
def test_labels_give_the_steps_across_gaps(name):
    index, rows = INDEXES[name], [20, 21, 25, 29]
    clock, times = Clock.after(index[:20], np.arange(20.0)).through(index[rows], 4)
    assert list(times) == rows
    with pytest.raises(ValueError, match="not later"):
        clock.through(index[-1:], 1)
    assert list(clock.through(None, 2)[1]) == [30, 31]


def test_uneven_times_go_on_as_in_one_series():
    index = pd.Timestamp("2024") + pd.to_timedelta([0, 2, 4, 9, 11, 12, 17, 19], "h")
    clock = Clock.after(index[:5], timeline(index[:5]).elapsed)
    np.testing.assert_allclose(clock.through(index[5:], 3)[1], timeline(index).elapsed[5:])


def test_labels_of_another_kind_are_only_labels():
    clock = Clock.after(INDEXES["years"], np.arange(30.0))
    assert list(clock.through(pd.RangeIndex(2), 2)[1]) == [30, 31]


def test_dates_without_a_zone_cannot_follow_zoned_ones():
    index = INDEXES["zoned days"]
    with pytest.raises(ValueError, match="have a time zone"):
        Clock.after(index[:20], np.arange(20.0)).through(index[20:].tz_localize(None), 10)
