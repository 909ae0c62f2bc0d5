"""Long sequences, gradients, batches and bad arguments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import numpyro_betagos as bg
from numpyro_betagos import GOS, BetaGOS

TRACEABLE = [bg.expected_clusters, bg.num_clusters_variance, bg.expected_run_length]
N = 40


def summaries(prior):
    return jnp.stack([function(prior) for function in TRACEABLE])


@given(st.floats(-3, 4), st.floats(-3, 3), st.sampled_from([0, 1e-4, 0.3]), st.booleans())
def test_the_three_methods_agree(log_alpha, log_beta, innovation, grows):
    prior = BetaGOS(10**log_alpha + grows * np.arange(N), 10**log_beta, innovation=innovation)
    pmf, k = bg.num_clusters_pmf(prior), np.arange(N + 1)
    mean, variance, run = summaries(prior)
    assert_allclose(pmf.sum(), 1)
    assert_allclose(mean, pmf @ k, rtol=1e-5)
    assert_allclose(variance, pmf @ (k - pmf @ k) ** 2, rtol=1e-4)
    assert_allclose(bg.num_clusters_moment(prior, 5), pmf @ k**5)
    assert_allclose(bg.expected_pairing_weights(prior).sum(), 1, rtol=1e-5)
    assert 1 - 1e-5 <= run <= N / mean * (1 + 1e-5)


@pytest.mark.slow
def test_against_draws_from_the_prior():
    prior = BetaGOS.long_memory(N, 0.7, 3.0, innovation=0.05)
    ids = np.asarray(bg.cluster_ids(prior.sample(jax.random.key(0), (20_000,))))
    seen = np.bincount(ids.max(1) + 1, minlength=N + 1) / len(ids)
    assert_allclose(bg.num_clusters_pmf(prior), seen, atol=0.01)
    runs = 1 + np.count_nonzero(np.diff(ids), axis=1).mean()
    assert_allclose(bg.expected_run_length(prior), N / runs, rtol=0.015)


@pytest.mark.slow
def test_float32_at_a_million():
    n = 1_000_000
    long = BetaGOS.long_memory(n, 2.0)
    assert_allclose(bg.expected_clusters(long), np.sum(2 / (2 + np.arange(n))), rtol=1e-5)
    assert_allclose(bg.expected_pairing_weights(long)[1:], 1 / (n + 1), rtol=1e-4)
    short = BetaGOS(3.0, 1.0, n, innovation=0.25)
    lags = bg.expected_pairing_weights(short)[1:30]
    assert_allclose(lags, 0.75 * 0.25 * 0.75 ** np.arange(29), rtol=1e-5)
    for prior in (long, short):
        with jax.enable_x64(True):
            exact = np.asarray(summaries(jax.tree.map(lambda x: x.astype(float), prior)))
        assert_allclose(summaries(prior), exact, rtol=1e-4)


def test_gradients_match_finite_differences():
    def function(x):
        prior = BetaGOS.long_memory(N, x[0], x[1], innovation=x[2])
        return jnp.append(summaries(prior), bg.expected_pairing_weights(prior)[:3])

    with jax.enable_x64(True):
        x, jitted = np.array([1.5, 2.0, 0.1]), jax.jit(function)
        differences = [(jitted(x + h) - jitted(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        assert_allclose(jax.jit(jax.jacrev(function))(x).T, differences, rtol=1e-5)


def test_gradients_are_finite_at_certain_weights():
    gradient = jax.jit(jax.grad(lambda w: summaries(GOS(w)).sum()))
    assert np.isfinite(gradient(jnp.array([0.5, 1.0, 0.3, 0.0, 0.5]))).all()


@pytest.mark.parametrize(
    "function",
    [
        *TRACEABLE,
        bg.expected_pairing_weights,
        bg.num_clusters_pmf,
        lambda prior: bg.num_clusters_moment(prior, 3),
        lambda prior: bg.num_clusters_pgf(prior, [0.2, 0.5]),
    ],
)
def test_batches_and_one_observation(function):
    alpha = np.array([[0.5], [4.0]])
    each = [function(BetaGOS(a, 2.0, N, innovation=0.1)) for a in alpha]
    assert_allclose(function(BetaGOS(alpha, 2.0, N, innovation=0.1)), each, rtol=1e-5, atol=1e-30)
    assert np.isfinite(function(BetaGOS(1.0, 1.0, 1))).all()
    with pytest.raises(TypeError, match="must be a BetaGOS or a GOS"):
        function(3.0)


def test_pmf_says_when_it_is_simulated():
    bg.num_clusters_pmf(BetaGOS(3.0, 1.0, 1_000))
    prior = BetaGOS(3.0, 1.0, 1_001, innovation=0.002)
    with pytest.warns(UserWarning, match="simulated: 20,000 draws") as caught:
        pmf = bg.num_clusters_pmf(prior)
    assert caught[0].filename == __file__
    assert_allclose(pmf, bg.num_clusters_pmf(prior, method="exact"), atol=0.01)
    assert_allclose(pmf, bg.num_clusters_pmf(prior, method="simulate"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: bg.num_clusters_pmf(p, method="quick"), "method must be"),
        (lambda p: bg.num_clusters_pmf(p, num_samples=0), "num_samples must be"),
        (lambda p: bg.num_clusters_pgf(p, 2.0), r"abs\(z\) <= 1"),
        (lambda p: bg.num_clusters_pgf(p, np.nan), r"abs\(z\) <= 1"),
        (lambda p: bg.num_clusters_moment(p, 1.5), "order must be a whole number"),
        (lambda p: bg.num_clusters_moment(p, 21), "at most 20"),
        (lambda p: bg.expected_pairing_weights(p, N), "below the prior's length"),
        (lambda p: bg.expected_pairing_weights(p, -N - 1), "at least -40"),
        (lambda p: bg.num_clusters_limit(p.expand((2,))), "one sequence"),
        (lambda p: jax.jit(bg.num_clusters_pmf)(p), "outside jit"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(BetaGOS(3.0, 1.0, N))


def test_a_central_moment_is_right_or_refused():
    prior = GOS(0.0, length=10_001, innovation=0.25)
    assert_allclose(bg.num_clusters_moment(prior, 3, central=True), 1875 * 0.5, rtol=0.01)
    with pytest.raises(ValueError, match="lost to rounding"):
        bg.num_clusters_moment(prior, 8, central=True)
