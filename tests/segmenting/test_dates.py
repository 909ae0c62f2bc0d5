"""`segment` on dated rows."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import Segmentation, segment
from numpyro_betagos.segmenting.data import checked_series

pytestmark = pytest.mark.filterwarnings("ignore::numpyro_betagos.ConvergenceWarning")

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=100, name="day")
RISE = pd.Series(RNG.normal(np.repeat([0.0, 6.0], 50)), DAYS, name="flow")


def quick(y):
    return segment(y, num_warmup=50, num_samples=200, num_chains=2, progress_bar=False)


def test_a_rise_given_newest_first_is_a_rise_and_the_forecast_lies_ahead():
    result = quick(RISE[::-1])
    (change,) = result.change_table().itertuples()
    assert (change.start, change.size) == (DAYS[50], pytest.approx(6, abs=0.6))
    assert result.forecast(2).table().index.tolist() == list(pd.date_range("2024-04-10", periods=2))


def test_a_line_seen_at_uneven_dates_has_no_change(tmp_path):
    day = np.sort([*RNG.choice(200, 50, replace=False), *600 + RNG.choice(200, 50, replace=False)])
    y = pd.Series(0.02 * day + RNG.normal(0, 0.3, 100), DAYS[0] + pd.to_timedelta(day, "D"))
    result, step = quick(y), np.quantile(np.diff(day), 0.5, method="lower")
    assert result.segments().slope.tolist() == pytest.approx([0.02 * step], rel=0.03)
    assert result.table().level.to_numpy() == pytest.approx(0.02 * day, abs=0.15)
    ahead = result.forecast(5).table()
    assert ahead.level.iloc[-1] == pytest.approx(0.02 * (ahead.index[-1] - DAYS[0]).days, abs=1)
    result.save(tmp_path / "line.npz")
    assert Segmentation.load(tmp_path / "line.npz").forecast(5).table().equals(ahead)


def test_the_summary_writes_years_and_large_sizes_in_full():
    years = pd.Index(np.arange(1849.0, 1949), name="year")
    summary = quick(pd.Series(500 * RISE.to_numpy(), years)).summary()
    assert " 1899 " in summary
    assert "e+0" not in summary


def test_exposures_follow_their_rows_and_a_column_of_dates_is_the_index():
    table = pd.DataFrame({"day": DAYS, "cases": range(100), "hours": range(1, 101)})
    mixed = table.sample(frac=1, random_state=0)
    for hours in (mixed.hours.to_numpy(), table.hours, table.set_index("day").hours):
        series = checked_series(mixed[["day", "cases"]], None, hours, None)
        assert series.index.equals(DAYS)
        assert (series.y[:, 0].tolist(), series.size[:, 0].tolist()) == (
            [*range(100)],
            [*range(1, 101)],
        )
