"""The scores of a segmentation are probabilities, and are those of the model that made the data."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from numpyro_betagos import filter_process, held_out, lfo, segment

pytestmark = pytest.mark.slow
PLAIN = {"recurrence": False, "slopes": False, "num_samples": 50, "progress_bar": False}
SIZES = {"num_draws": 32, "num_particles": 16}


def test_values_are_scored_in_their_own_units_through_a_change_a_spike_and_a_gap():
    level = 500 + np.repeat([0.0, 80.0, 0.0, 160.0], 60)
    y = np.random.default_rng(0).normal(level, 10)
    y[[150, 160]] = 800, np.nan
    truth = pd.Series(stats.norm.logpdf(y, level, 10)).drop([120, 150, 180])
    result = segment(y[:120], own_spread=False, **PLAIN)

    for found in (
        held_out(result, y, **SIZES),
        lfo(result, y, min_observations=120, **SIZES)["elpd_i"].to_series(),
    ):
        assert found.count() == 119
        assert -0.1 < (found - truth).mean() < 0.02
        assert found[150] > -30
    filtered = filter_process(result, jax.random.key(0), y, num_particles=64)
    assert np.median(np.abs(filtered.level - level)) < 3
    assert filtered.change_probability[100:120].max() < 0.3
    with pytest.raises(ValueError, match="120 fitted observations"):
        held_out(result, y[::-1])


def test_the_chances_of_the_next_category_sum_to_one():
    y = [*np.random.default_rng(0).choice(list("abc"), 60, p=[0.1, 0.6, 0.3])]
    result = segment(y, **PLAIN)
    chances = [np.exp(held_out(result, [*y, last], **SIZES).item()) for last in "abc"]
    np.testing.assert_allclose(chances, [y.count(last) / 60 for last in "abc"], atol=0.05)
    assert sum(chances) == pytest.approx(1, abs=1e-6)
    assert held_out(result, ["c", "c"], separate=True, **SIZES).count() == 2
    with pytest.raises(ValueError, match=r"never seen the categories \['d'\]"):
        held_out(result, [*y, "d"])
