import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from benchmarks.recovery import simulate
from numpyro_betagos import BetaGOS, ConvergenceWarning, empirical_bayes
from numpyro_betagos.priors import estimation
from numpyro_betagos.priors.sequences import as_sequences
from tests import enumeration

# Every run has this many sequences, of at most this length, so that they share one program.
SEQUENCES, LENGTH = 100, 32
NOISE = 0.3
KNOWN_NOISE = {"noise_shape": 1e4, "noise_scale": 1e4 * NOISE**2}


def estimate(y, **options):
    return empirical_bayes(y, **{"num_steps": 200, "progress_bar": False} | options)


@pytest.fixture(scope="module")
def runs():
    return simulate(BetaGOS(0.5, 1.0, LENGTH, innovation=0.08), SEQUENCES, seed=0)


@pytest.mark.slow
def test_the_estimate_maximises_the_exact_marginal_likelihood():
    drawn = simulate(BetaGOS(2.0, 1.0, 5), SEQUENCES, seed=1, noise=NOISE)
    drawn[::3, 1] = np.nan
    y = [row[: 3 + k % 3] for k, row in enumerate(drawn)]
    partitions = {n: list(enumeration.partition_prior(n, 1.0, 1.0)) for n in (3, 4, 5)}
    evidence = [
        [enumeration.normal_log_evidence(ids, row, NOISE, 0, 1) for ids in partitions[len(row)]]
        for row in y
    ]

    def loss(alpha):
        laws = {n: list(enumeration.partition_prior(n, alpha, 1.0).values()) for n in partitions}
        terms = zip(evidence, y, strict=True)
        return -sum(special.logsumexp(logs, b=laws[len(row)]) for logs, row in terms)

    exact = optimize.minimize_scalar(loss, bounds=(0.1, 20), options={"xatol": 0.005}).x
    known = {"innovation": 0, "base_loc": 0, "base_scale": 1, **KNOWN_NOISE}
    found = estimate(y, num_steps=800, learning_rate=0.05, **known)
    assert_allclose(found.alpha, exact, rtol=0.06)
    assert (found.beta, found.innovation, found.base_loc, found.base_scale) == (1, 0, 0, 1)


@pytest.mark.slow
def test_short_memory_innovation_and_the_base_are_recovered_in_any_units(runs):
    found = estimate(1e6 + 50 * runs, num_steps=800)  # Fewer leave alpha rough.
    assert_allclose([found.alpha, found.innovation], [0.5, 0.08], rtol=0.2)
    assert_allclose([found.base_loc - 1e6, found.base_scale], [0, 50], atol=6)
    prior = found.prior(7)
    assert_allclose([prior.alpha[6], prior.innovation[6]], [found.alpha, found.innovation], 1e-6)
    assert found.trace.shape == (800, 5)


@pytest.mark.slow
def test_long_memory_and_persistence_are_recovered_past_the_first_cap_on_clusters(monkeypatch):
    prior = BetaGOS.long_memory(LENGTH, 6.0, 2.0, persistence=0.5)
    y = simulate(prior, SEQUENCES, seed=2, noise=0.02)
    monkeypatch.setattr(estimation, "roomy_cap", lambda _: 8)
    found = estimate(y, memory="long", beta=2.0, innovation=0, persistence=None)
    assert_allclose(found.prior(3).alpha, [6, 7, 8], rtol=0.15)
    assert_allclose([found.prior(3).persistence[2], found.trace["persistence"].iloc[-1]], 0.5, 0.04)


@pytest.mark.slow
def test_an_unfinished_run_warns_and_a_seed_repeats(runs):
    def unfinished(seed):
        with pytest.warns(ConvergenceWarning, match="innovation was still moving"):
            return estimate(runs, num_steps=25, learning_rate=0.01, seed=seed).alpha

    assert unfinished(0) == unfinished(0) != unfinished(1)


@pytest.mark.parametrize(
    ("y", "lengths"),
    [
        ([1.0, None, 2.0], [3]),
        (pd.Series([1.0, 2.0]), [2]),
        ([[1, 2], np.ones(3)], [2, 3]),
        (jax.numpy.ones((2, 4)), [4, 4]),
        (pd.DataFrame(np.ones((2, 3))), [2, 2, 2]),
        ({"a": [1, 2], "b": [3]}, [2, 1]),
    ],
)
def test_every_form_of_sequences(y, lengths):
    assert [len(sequence) for sequence in as_sequences(y)] == lengths


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([], {}, "from 1 to"),
        (np.ones((5, 1)), {}, "No sequence has two"),
        (np.ones((2, 2, 2)), {}, r"y\[0\] must be one sequence"),
        ([[1, 2], [1, np.inf]], {}, r"y\[1\] is infinite"),
        (["a", "b"], {}, "real numbers"),
        ([1, 2], {"alpha": 1, "innovation": 0}, "Nothing is left"),
        ([1, 2], {"beta": 0}, "beta must be"),
        ([1, 2], {"innovation": 1}, "innovation must be"),
        ([1, 2], {"memory": "none"}, "memory must be"),
        ([1, 2], {"num_steps": 0}, "num_steps must be"),
        ([1, 2], {"num_chains": 0}, "num_chains must be"),
        ([1, 2], {"base_scale": -1}, "base_scale must be"),
    ],
)
def test_bad_arguments(y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate(y, **options)
