import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from numpyro_betagos import fit
from numpyro_betagos.fitting.rounding import grid_spacing
from numpyro_betagos.posterior.prediction.models import noise_log_density

NOISE = np.random.default_rng(0).normal(size=200)


@given(st.sampled_from([1, 0.1, 0.25, 5, 1000, 2.54]), st.floats(0.4, 10), st.floats(-1000, 1000))
def test_the_spacing_of_rounded_noise_is_found(spacing, noise, level):
    y = (spacing * np.round(level + noise * NOISE)).astype(np.float32).astype(float)
    assert grid_spacing(y) == pytest.approx(spacing, rel=1e-3)


def test_gaps_distant_levels_and_a_filled_in_value_do_not_hide_the_spacing():
    y = np.round(NOISE + np.repeat([0, 500], 100))
    y[[3, 4]] = np.nan, 0.5
    assert grid_spacing(y) == 1


@pytest.mark.parametrize(
    "y",
    [NOISE, NOISE.round(3), np.tile(NOISE[:50], 4), np.repeat([0.0, 1, 2, 1], 9), np.ones(9)],
    ids=["exact", "fine", "repeated", "steps", "constant"],
)
def test_other_values_count_as_exact(y):
    assert grid_spacing(y) == 0


@pytest.mark.parametrize("df", [None, 3])
@pytest.mark.parametrize("residual", [0.2, -1.5, 12.0])
def test_the_likelihood_of_a_rounded_value_is_the_mean_over_its_interval(df, residual):
    law = stats.norm(0, 0.7) if df is None else stats.t(df, 0, 0.7)
    mass = integrate.quad(law.pdf, residual - 1, residual + 1, epsabs=0)[0]
    assert noise_log_density(np.array(residual), 0.7, df, 2.0) == pytest.approx(np.log(mass / 2))


@pytest.mark.slow
def test_rounded_noise_is_one_cluster_and_rounded_levels_stay_apart():
    flat = fit(np.round(10 + NOISE), progress_bar=False)
    assert flat.partition().max() == 0
    low, high = np.quantile(flat.samples["tau"], [0.02, 0.98])
    assert low < NOISE.std() < high
    assert "rounded to steps of 1" in flat.summary()
    level = np.repeat([0, 1, 0, 2], 50)
    steps = fit(np.round(4 * level + 0.4 * NOISE), progress_bar=False)
    assert steps.partition().tolist() == level.tolist()


@pytest.mark.parametrize("far", [1e5, 999_999, -1e9])
def test_a_far_value_does_not_set_the_spacing(far):
    y = np.random.default_rng(0).normal(np.repeat([0, 6], 100))
    y[7] = far
    assert (grid_spacing(y), grid_spacing(y.round(1))) == (0, 0.1)
