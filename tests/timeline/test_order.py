import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.posterior.prediction.next_labels import continue_index
from numpyro_betagos.timeline.order import timeline

DAYS = pd.date_range("2024-01-28", periods=8)
MIXED = np.array([3, 0, 7, 5, 1, 6, 2, 4])


@pytest.mark.parametrize("rows", [np.arange(8)[::-1], MIXED], ids=["newest first", "shuffled"])
@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Europe/Rome"),
        DAYS - DAYS[0],
        pd.Index(DAYS.date),
        DAYS.strftime("%d/%m/%Y"),
        pd.CategoricalIndex(DAYS.strftime("%Y-%m-%d")),
        pd.MultiIndex.from_product([["Nile"], DAYS]),
        pd.MultiIndex.from_product([[2023, 2024], range(1, 5)], names=["year", "quarter"]),
        pd.period_range("2024-01", periods=8, freq="M"),
        pd.date_range("2024-01", periods=8, freq="ME"),
        pd.bdate_range("2024-01-01", periods=8),
        pd.Index(np.arange(1871.0, 1879), name="year"),
        pd.Index(np.arange(1871, 1879)),
        pd.Index([f"{year}/{year - 1999}" for year in range(2012, 2020)]),
        pd.period_range("1500", periods=8, freq="Y"),
    ],
)
def test_times_give_the_order_and_even_steps(index, rows):
    order, elapsed = timeline(index[rows])
    assert rows[order].tolist() == elapsed.tolist() == list(range(8))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(MIXED),  # What is left by sorting a table.
        pd.Index([50, 51, 52, 1, 2, 3], name="week"),
        pd.Index([30.0, 20, 10], name="depth"),
        pd.Index(["probe 3", "probe 1", "probe 2"]),
        pd.Index(["Mar", "Apr", "Jan"]),
        pd.Index(["23:00", "23:30", "00:00", "00:30"], name="time"),
    ],
)
def test_other_labels_leave_the_rows_as_they_are(index):
    order, elapsed = timeline(index)
    assert order.tolist() == elapsed.tolist() == list(range(len(index)))


def test_gaps_count_in_usual_steps_and_ties_keep_their_order():
    order, elapsed = timeline(DAYS[[7, 0, 1, 1, 2]])
    assert (order.tolist(), elapsed.tolist()) == ([1, 2, 3, 4, 0], [0, 1, 1, 2, 7])


@pytest.mark.parametrize("step", ["D", "B", "ME", "YS", "h"])
def test_dates_with_gaps_go_on_by_their_usual_step(step):
    dates = pd.date_range("2024-01-01", periods=23, freq=step)
    assert continue_index(dates[:20].delete([3, 9, 10]), 3).tolist() == dates[20:].tolist()


def test_an_index_of_dates_and_ids_is_several_series_but_one_of_dates_and_hours_is_not():
    with pytest.raises(ValueError, match="level 'store' of the index tells 2 series apart"):
        timeline(pd.MultiIndex.from_product([DAYS, ["a", "b"]], names=["date", "store"]))
    hourly = pd.MultiIndex.from_product([DAYS, [0, 12]], names=["date", "hour"])
    assert timeline(hourly).order.tolist() == list(range(16))
