"""`segment` on measurements."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from numpyro_betagos import Fit, Segmentation, segment
from numpyro_betagos.evidence import of_segmentation
from numpyro_betagos.fitting import recording

pytestmark = pytest.mark.filterwarnings("ignore::numpyro_betagos.ConvergenceWarning")

T = np.arange(240)
STEP, NOISE = 1.0 * (T >= 100), np.random.default_rng(0).normal(size=(6, 240))
MONTHS = pd.date_range("2000-01-01", periods=240, freq="MS", name="month")
PATTERN = 4 * np.sin(T * np.pi / 6) + 9 * (T % 12 == 11)


def quick(y, **options):
    lengths = {"num_warmup": 50, "num_samples": 200, "num_chains": 2, "progress_bar": False}
    return segment(y, **lengths | options)


def correlated(noise, correlation):
    return lfilter([1], [1, -correlation], noise)


@cache
def sales():
    y = 50 + 0.05 * T + 6 * STEP + PATTERN + NOISE[0]
    y[[0, 30, 239]], y[60] = np.nan, 1e5
    return quick(pd.Series(y, MONTHS, name=r"$\sales$"), period=12)


CHANGES = {
    "mean": (3 * STEP + NOISE[0], [100], 2, (False, False)),
    "slope": (0.2 * np.abs(T - 100) + NOISE[1], [100], 6, (True, False)),
    "spread": (NOISE[2] * (1 + 3 * STEP), [100], 6, (False, True)),
    "jump in correlated noise": (correlated(NOISE[3], 0.8) + 10 * STEP, [100], 0, (False, False)),
    "small beside huge": (NOISE[4] + 1000 * STEP + 3 * (T >= 170), [100, 170], 1, (False, False)),
    "rounded": (np.round(0.3 * NOISE[5] + 2 * STEP), [100], 1, (False, False)),
    "dropouts": (np.where(NOISE[2] > 1.5, 0, 20 + 4 * STEP + NOISE[0]), [100], 2, (False, False)),
    "no noise": (np.repeat([0, 10, 10.5], 60), [60, 120], 0, (False, False)),
}
SALES = np.random.default_rng(0)
STEADY = {
    "independent": NOISE[0],
    "correlated": correlated(NOISE[1], 0.8),
    "trend": 0.03 * T + NOISE[2],
    "heavy tails": np.random.default_rng(1).standard_t(2, 240),
    "random walk": np.random.default_rng([1, 4, 45]).normal(size=250).cumsum(),
    "repeats": np.cumsum(NOISE[3] * (NOISE[4] > 0)),
    "mostly zero": (SALES.random(300) < 0.3) * SALES.gamma(1, 5, 300),
    "ramp": T,
    "coin": NOISE[5] > 0,
    "constant": np.full(50, 7.0),
    "zeros": np.zeros(20),
    "two values": [1, 2],
    "one value": [3.0],
}


@pytest.mark.parametrize("name", CHANGES)
def test_it_finds_the_changes_and_the_parts_that_the_model_needs(name):
    y, changes, margin, parts = CHANGES[name]
    result = quick(y)
    assert result.changes().tolist() == pytest.approx(changes, abs=margin)
    assert (result.settings["slopes"], result.settings["own_spread"]) == parts
    assert (result.change_table()["probability"] > 0.95).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", STEADY)
def test_it_finds_no_change_where_there_is_none(name):
    result = quick(np.asarray(STEADY[name], float))
    assert result.changes().tolist() == []
    assert result.change_table().empty
    assert "0 changes, 1 regime" in result.summary()
    assert np.isfinite(result.forecast(2).table().to_numpy()).all()


def test_sizes_slopes_and_spreads_are_in_the_units_of_the_data():
    y = 100 + 10 * np.where(STEP, 20 - 0.2 * (T - 100) + 3 * NOISE[0], 0.1 * T + NOISE[0])
    result = quick(y)
    segments, (change,) = result.segments(), result.change_table().itertuples()
    np.testing.assert_allclose(segments["slope"], [1, -2], atol=0.15)
    np.testing.assert_allclose(segments["spread"], [10, 30], rtol=0.15)
    np.testing.assert_allclose(segments["level"], [149.5, 161], atol=5)
    assert change.size_lower < 100 < change.size_upper < change.size_lower + 30
    assert (change.slope_change, change.spread_ratio) == pytest.approx((-3, 3), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("origin", "unit"), [(1e12, 1), (0, 1e-200), (-5, -1e100)])
def test_the_units_do_not_matter(origin, unit):
    y = CHANGES["mean"][0]
    plain, other = quick(y), quick(origin + unit * y)
    assert other.changes().tolist() == plain.changes().tolist()
    levels = (other.segments()["level"] - origin) / unit
    np.testing.assert_allclose(levels, plain.segments()["level"], atol=0.03)


def test_regimes_come_back_unless_that_is_ruled_out():
    y = np.repeat([0, 3, 0, 6, 3, 0], 40) + 0.7 * NOISE[0]
    assert quick(y).segments()["regime"].tolist() == [0, 1, 0, 2, 1, 0]
    assert quick(y, recurrence=False).segments()["regime"].tolist() == list(range(6))


@pytest.mark.slow
def test_quick_switches_among_few_regimes_are_neither_correlated_noise_nor_many_regimes():
    state = np.tile(np.repeat([0, 1, 2, 1], 12), 5)
    result = quick(3 * state + NOISE[0])
    assert np.mean(result.partition() == state) > 0.95
    assert result.num_clusters_pmf().idxmax() == 3


def test_each_choice_can_be_set_and_is_reported():
    y = correlated(NOISE[1], 0.8)
    y[50] = 40
    learned = quick(y)
    assert learned.traces["correlation"].mean() == pytest.approx(0.8, abs=0.08)
    assert "The noise is correlated" in learned.summary()
    assert "as given" not in learned.summary()
    assert learned.table().query("outlier").index.tolist() == [50]

    given = quick(y, slopes=True, own_spread=False, correlation=0, run_length=10, outliers=False)
    assert given.summary().count("as given") == 5
    assert {50, 51} < set(given.changes())
    assert given.segments()["slope"].all()
    assert not given._record.design.correlation.any()
    np.testing.assert_allclose(given._record.samples["rate"], 0.1, rtol=0.01)


def test_a_close_call_between_a_trend_and_a_step_is_reported():
    assert "try slopes" in quick(NOISE[0] + 0.004 * T + 0.3 * STEP).summary()
    assert "try slopes" not in quick(NOISE[0] + 0.04 * T).summary()


def test_a_season_is_not_taken_for_changes_and_goes_on_in_the_forecast():
    result = sales()
    table, (change,) = result.table(), result.change_table().itertuples()
    assert (change.position, change.start, change.earliest, change.latest) == (
        100,
        *MONTHS[[100] * 3],
    )
    np.testing.assert_allclose(
        table["level"] + table["season"], 50 + 0.05 * T + 6 * STEP + PATTERN, atol=1
    )
    assert table.query("outlier").index.tolist() == [MONTHS[60]]
    ahead = result.forecast(12)
    assert ahead.index[0] == pd.Timestamp("2020-01-01")
    np.testing.assert_allclose(np.median(ahead.y, 0), 68 + 0.05 * T[:12] + PATTERN[:12], atol=1)


def test_a_forecast_carries_the_last_residual_and_has_the_density_of_its_draws():
    y = correlated(NOISE[1], 0.8)
    y[-4:] = 1.5, 2.5, 3, np.nan
    result = quick(y)
    paths, correlation = result.forecast(8, num_paths=8_000).y, result.traces["correlation"].mean()
    level = result.table()["level"].iloc[100]
    expected = level + (3 - level) * correlation ** np.arange(2, 10)
    np.testing.assert_allclose(np.median(paths, 0), expected, atol=0.25)
    grid = np.linspace(-12, 16, 141)
    below = np.cumsum(result.predictive_density(grid, step=3)) * 0.2
    np.testing.assert_allclose(below, (paths[:, 2, None] < grid + 0.1).mean(0), atol=0.025)


@pytest.mark.slow
def test_columns_change_together_and_keep_their_names():
    y = pd.DataFrame({"pace": NOISE[0] + 3 * STEP, r"$\m$": 100 * NOISE[1] * (1 + 4 * (T >= 170))})
    y.iloc[90:120, 1] = np.nan
    result = quick(y)
    assert result.changes().tolist() == pytest.approx([100, 170], abs=3)
    np.testing.assert_allclose(result.segments()["level_pace"], [0, 3, 3], atol=0.3)
    np.testing.assert_allclose(result.change_table()[r"spread_ratio_$\m$"], [1, 5], rtol=0.3)
    assert result.to_arviz().posterior["level"].sel(column="pace").shape == (2, 200, 240)
    assert {"y_pace", "y_upper_pace"} < set(result.forecast(2).table())
    for figure in (*map(result.plot, ["level", "clusters", "trace"]), result.forecast(2).plot()):
        figure.canvas.draw()  # Text that is taken for mathematics fails here.
        plt.close(figure)


@pytest.mark.parametrize("kind", ["level", "segments"])
def test_the_plot_shows_the_curve_and_the_change_and_is_not_flattened_by_an_outlier(kind):
    figure = sales().plot(kind)
    figure.canvas.draw()
    curve, *_, change = figure.axes[0].lines
    expected = 50 + 0.05 * T + 6 * STEP + (PATTERN if kind == "level" else PATTERN.mean())
    np.testing.assert_allclose(curve.get_ydata(), expected, atol=1)
    assert change.get_xdata()[0] == curve.get_xdata()[99:101].mean()
    assert figure.axes[0].get_ylim()[1] < 100
    plt.close(figure)


def test_it_is_saved_and_converted_whole(tmp_path):
    import arviz

    result, path = sales(), tmp_path / "sales.npz"
    result.save(path)
    loaded = Segmentation.load(path)
    assert loaded.summary() == result.summary()
    pd.testing.assert_frame_equal(loaded.table(), result.table())
    np.testing.assert_array_equal(loaded.forecast(3).y, result.forecast(3).y)
    with pytest.raises(FileExistsError):
        result.save(path)
    with pytest.raises(ValueError, match=r"with Segmentation\.load"):
        Fit.load(path)
    result.to_netcdf(tmp_path / "sales.nc")
    draws = arviz.from_netcdf(tmp_path / "sales.nc").posterior
    np.testing.assert_allclose(draws["level"].mean(["chain", "draw"]), result.table()["level"])
    assert draws["month"].to_index().equals(MONTHS)


def test_thinning_and_the_seed(monkeypatch):
    y = NOISE[0] + STEP
    whole, other = quick(y), quick(y, seed=1)
    assert whole.changes().tolist() == other.changes().tolist()
    assert 0 < (whole.change_probability() - other.change_probability()).abs().max() < 0.1
    assert not whole.table()["level"].equals(other.table()["level"])
    assert whole.table().equals(quick(y).table())
    monkeypatch.setattr(recording, "_KEPT_VALUES", 240 * 100)
    assert quick(y).to_arviz().posterior.sizes["draw"] == 50


def test_a_refit_samples_as_the_user_asked(monkeypatch):
    result, asked = quick(NOISE[0], thinning=50, sweep="parallel"), []
    monkeypatch.setattr(of_segmentation, "segment_each", lambda *x: asked.append(x[2]) or [result])
    of_segmentation.FittedRegimes(result).refit(100, seed=7)
    assert asked == [(50, 200, 2, 7, 50, "parallel")]


@pytest.mark.slow
def test_mildly_correlated_noise_is_not_cut_into_segments():
    level, found = np.repeat([0, 3, 0.5], 80), []
    for noise in NOISE:
        found.append(len(quick(level + correlated(noise, 0.35)).changes()))
    assert found == [2] * 6


def test_it_shows_progress(capsys):
    segment(NOISE[0], num_samples=8)
    assert "Segmenting: 100%" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(0.0, 5.0, 10.0), (0.3, 2.1, 7.7)])
def test_a_signal_without_noise_that_switches_quickly_has_every_change(levels):
    rng = np.random.default_rng(0)
    regime = np.repeat(rng.integers(1, 3, 35).cumsum() % 3, rng.integers(3, 8, 35))
    result = quick(np.take(levels, regime))
    assert result.changes().tolist() == (np.flatnonzero(np.diff(regime)) + 1).tolist()
    assert len(result.regimes()) == 3
