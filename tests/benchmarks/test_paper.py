import numpy as np
import pytest

from benchmarks.paper import data
from benchmarks.paper.report import accuracy
from numpyro_betagos import BetaGOS, expected_clusters


def test_accuracy_ignores_numbering_and_punishes_splits_like_merges():
    two, three = np.array([0, 0, 0, 1, 1]), np.array([2, 2, 1, 0, 0])
    assert accuracy(1 - two, two) == 1
    assert accuracy(two, three) == accuracy(three, two) == 0.8
    assert accuracy(np.arange(5), two) == 0.4


@pytest.mark.parametrize("alpha", [None, 3.0])
def test_the_simulator_has_the_prior_mean_of_clusters(alpha):
    rng = np.random.default_rng(0)
    counts = np.array([data.beta_gos(rng, alpha, 1, 20).state.max() + 1 for _ in range(1_500)])
    prior = BetaGOS.long_memory(20) if alpha is None else BetaGOS(alpha, 1.0, 20)
    assert abs(counts.mean() - expected_clusters(prior)) < 4 * counts.std() / np.sqrt(len(counts))


def test_semi_markov_durations():
    state = data.semi_markov(np.random.default_rng(0), 1, 300_000).state
    durations = np.diff(np.flatnonzero(np.diff(state)))
    assert (durations.mean(), durations.var()) == pytest.approx((15, 17.25), rel=0.04)
