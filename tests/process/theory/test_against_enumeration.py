"""Every summary of a prior, against a sum over all label vectors."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import numpyro_betagos as bg
from numpyro_betagos.process.theory.memory import change_probability
from tests import enumeration

N = 6
ALPHA = np.array([0.3, 4.0, 1.0, 0.05, 7.0, 2.0])
BETA = np.array([1.0, 0.2, 3.0, 0.1, 2.0, 1.0])
JUMPS = np.array([0.9, 0.1, 0.0, 0.5, 0.2, 0.05])
STAYS = np.array([0.05, 0.7, 0.3, 0.0, 0.6, 0.9])
WEIGHTS = np.array([0.7, 1.0, 0.4, 0.0, 0.9, 0.5])

CASES = {
    "short": (bg.BetaGOS, (3.0, 1.0), 0.0, 0.0),
    "long": (bg.BetaGOS, (0.5 + np.arange(N), 1.0), 0.0, 0.0),
    "uneven, innovation": (bg.BetaGOS, (ALPHA, BETA), JUMPS, 0.0),
    "given weights": (bg.GOS, (WEIGHTS,), 0.0, 0.0),
    "given weights, innovation": (bg.GOS, (WEIGHTS,), JUMPS, 0.0),
    "long, persistence": (bg.BetaGOS, (0.5 + np.arange(N), 1.0), 0.0, 0.8),
    "uneven, both": (bg.BetaGOS, (ALPHA, BETA), JUMPS, STAYS),
    "given weights, both": (bg.GOS, (WEIGHTS,), JUMPS, STAYS),
}


class Law(NamedTuple):
    prior: object
    labels: np.ndarray
    ids: np.ndarray
    clusters: np.ndarray
    chance: np.ndarray


@pytest.fixture(scope="module", params=CASES)
def law(request):
    kind, parameters, jumps, stays = CASES[request.param]
    score = enumeration.log_prior if kind is bg.BetaGOS else enumeration.log_prior_given_weights
    labels = enumeration.all_labels(N, np.any(jumps), np.any(stays))
    chance = np.exp([score(row, *parameters, jumps, stays) for row in labels])
    ids = np.array([enumeration.partition(row) for row in labels])
    prior = kind(*parameters, length=N, innovation=jumps, persistence=stays)
    return Law(prior, labels, ids, ids.max(1) + 1, chance)


def test_mean_and_variance(law):
    mean = law.chance @ law.clusters
    assert_allclose(bg.expected_clusters(law.prior), mean, rtol=1e-5)
    variance = law.chance @ (law.clusters - mean) ** 2
    assert_allclose(bg.num_clusters_variance(law.prior), variance, rtol=1e-5)


@pytest.mark.parametrize("central", [False, True])
def test_higher_moments(law, central):
    values = law.clusters - central * (law.chance @ law.clusters)
    for order in (0, 1, 2, 3, 4, 8):
        moment = bg.num_clusters_moment(law.prior, order, central=central)
        assert_allclose(moment, law.chance @ values**order, rtol=1e-5, atol=1e-7)


def test_pmf(law):
    expected = np.bincount(law.clusters, law.chance, N + 1)
    assert_allclose(bg.num_clusters_pmf(law.prior), expected, rtol=1e-5)
    simulated = bg.num_clusters_pmf(law.prior, method="simulate", num_samples=100_000)
    assert_allclose(simulated, expected, atol=0.006)


def test_generating_function(law):
    z = np.array([[0, 0.3, 1], [-1, -0.5, 0.6j]])
    expected = z[..., None] ** law.clusters @ law.chance
    assert_allclose(bg.num_clusters_pgf(law.prior, z), expected, atol=1e-6)


@pytest.mark.parametrize("position", [0, 3, -1])
def test_pairing_by_lag(law, position):
    label, at = law.labels[:, position], position % N
    expected = np.bincount(np.where(label < 0, label == -2, at - label), law.chance)
    assert_allclose(bg.expected_pairing_weights(law.prior, position), expected, atol=1e-6)


def test_changes_and_runs(law):
    changes = law.chance @ (np.diff(law.ids, prepend=-1) != 0)
    assert_allclose(change_probability(law.prior), changes, atol=1e-6)
    assert_allclose(bg.expected_run_length(law.prior), N / changes.sum(), rtol=1e-5)
