"""`segment` on counts, proportions and categories."""

from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from numpyro_betagos import Segmentation, segment

pytestmark = pytest.mark.filterwarnings("ignore::numpyro_betagos.ConvergenceWarning")

T = np.arange(240)
STEP = 1.0 * (T >= 100)


def quick(y, **options):
    lengths = {"num_warmup": 50, "num_samples": 200, "num_chains": 2, "progress_bar": False}
    return segment(y, **lengths | options)


@pytest.mark.slow
def test_the_changes_of_counts_have_the_posterior_that_enumeration_gives():
    y, exposure = np.array([1, 0, 7, 4, 9, 2]), np.array([1, 2, 1, 0.5, 2, 3])
    given = {"recurrence": False, "slopes": False, "dispersion": 1, "run_length": 3}
    result = quick(y, exposure=exposure, num_samples=3_000, **given)
    rate = exposure.sum() / (y.sum() + 0.5)

    def log_joint(cuts):
        run = np.cumsum([0, *cuts])
        shapes, rates = 1 + np.bincount(run, y), rate + np.bincount(run, exposure)
        evidence = np.sum(np.log(rate) + special.gammaln(shapes) - shapes * np.log(rates))
        return evidence + stats.bernoulli.logpmf(cuts, 1 / 3).sum()

    cuts = np.array(list(product([0, 1], repeat=5)))
    exact = special.softmax(list(map(log_joint, cuts))) @ cuts
    np.testing.assert_allclose(result.change_probability()[1:], exact, atol=0.025)


@pytest.mark.slow
def test_rates_allow_for_exposure_and_a_season():
    rng = np.random.default_rng(0)
    exposure, season = (
        rng.uniform(1, 5, 240) * (1 + 9 * (T > 170)),
        1 + 0.7 * np.sin(T * np.pi / 15),
    )
    result = quick(rng.poisson(exposure * season * (2 + 3 * STEP)), exposure=exposure, period=30)
    assert result.changes().tolist() == pytest.approx([100], abs=2)
    np.testing.assert_allclose(result.segments()["level"], [2, 5], rtol=0.07)
    ahead = result.forecast(8, covariates=np.full(8, 100))
    np.testing.assert_allclose(np.median(ahead.y, 0), 500 * season[:8], rtol=0.1)
    figure = ahead.plot()
    assert figure.axes[0].get_ylim()[1] < 30
    plt.close(figure)
    with pytest.raises(ValueError, match="need 8 rows"):
        result.forecast(8, covariates=[1, 2])
    with pytest.raises(ValueError, match="has no trials"):
        result.forecast(8, trials=100)


@pytest.mark.slow
def test_overdispersion_is_not_taken_for_changes():
    y = np.random.default_rng(0).negative_binomial(3, 0.1, 240)
    result = quick(y, kind="counts")
    assert result.changes().tolist() == []
    assert result.segments()["spread"][0] == pytest.approx(y.std(), rel=0.15)
    assert result.forecast().y.std() == pytest.approx(y.std(), rel=0.2)
    assert len(quick(y, kind="counts", dispersion=1).changes()) > 10


@pytest.mark.slow
@pytest.mark.parametrize("y", [[4], np.zeros(30)], ids=["one", "zeros"])
def test_counts_with_nothing_to_see(y):
    assert quick(y, kind="counts").segments()["level"].tolist() == pytest.approx([y[0]], abs=0.2)


@pytest.mark.slow
def test_proportions_as_successes_shares_or_booleans():
    rng = np.random.default_rng(0)
    trials = rng.integers(0, 60, 240)
    y = rng.binomial(trials, 0.2 + 0.2 * STEP)
    result = quick(y, trials=trials)
    assert result.changes().tolist() == pytest.approx([100], abs=2)
    np.testing.assert_allclose(result.segments()["level"], [0.2, 0.4], atol=0.02)
    shares = quick(y / np.maximum(trials, 1), trials=trials)
    pd.testing.assert_frame_equal(shares.table(), result.table())
    density = result.predictive_density(np.arange(11), covariates=[10])
    np.testing.assert_allclose(density, stats.binom.pmf(np.arange(11), 10, 0.4), atol=0.02)
    coins = quick(rng.random(240) < 0.1 + 0.7 * STEP)
    assert (coins.kind, *coins.changes()) == ("proportions", pytest.approx(100, abs=3))


@pytest.mark.slow
def test_categories_in_two_columns(tmp_path):
    rng, names = np.random.default_rng(0), [r"$\c$", "a", "b"]
    shares = np.array([[0.1, 0.2, 0.7], [0.7, 0.2, 0.1]])
    y = pd.DataFrame({k: [rng.choice(names, p=shares[int(s)]) for s in STEP] for k in "uv"})
    y.iloc[5, 0] = None
    quick(y).save(tmp_path / "saved.npz")
    result = Segmentation.load(tmp_path / "saved.npz")
    assert result.changes().tolist() == pytest.approx([100], abs=3)
    levels = result.segments()[[f"level_v_{name}" for name in names]]
    np.testing.assert_allclose(levels, shares, atol=0.1)
    assert result.table()["y_u"].fillna("").tolist() == y["u"].fillna("").tolist()
    density = result.predictive_density(list(product(names, names)))
    assert density.sum() == pytest.approx(1)
    assert density[0] == pytest.approx((result.forecast().y == names[0]).all(-1).mean(), abs=0.04)
    figure = result.plot()
    figure.canvas.draw()
    plt.close(figure)


def test_a_file_of_format_version_one_opens():
    result = Segmentation.load(Path(__file__).with_name("version_1.npz"))
    assert result.change_table()["start"].tolist() == [pd.Timestamp("2001-09-01")]
    assert result.segments()["slope"].tolist() == pytest.approx([0.5, 0.5], abs=0.1)
    assert "repeats every 4" in result.summary()
    assert np.median(result.forecast().y) == pytest.approx(33, abs=1)


def test_an_old_file_keeps_its_partitions_when_it_is_saved_again(tmp_path, monkeypatch):
    old = Segmentation.load(Path(__file__).with_name("version_1.npz"))
    old.save(tmp_path / "again.npz")
    monkeypatch.delattr("numpyro_betagos.segmenting.result.point_regimes")
    again = Segmentation.load(tmp_path / "again.npz")
    for loss in ("vi", "binder"):
        assert again.partition(loss=loss).equals(old.partition(loss=loss))
