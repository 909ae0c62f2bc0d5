"""The table path against enumeration with quadrature.

Independent processes share a model where they can, which also shows that they do not interfere.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from numpyro_betagos import BetaGOS, sample_process
from tests.inference.exact import (
    assert_law,
    assert_matches,
    assert_mean,
    partition_priors,
    posterior,
    quantiles,
)
from tests.inference.running import draw

PRIOR, PRIORS = BetaGOS(2.0, 1.0, 4), partition_priors(4, 2.0, 1.0)
Y = np.array([-0.9, -0.4, 1.3, 0.2])
COUNTS, EXPOSURE = np.array([1, 4, 9, 2]), np.array([1.0, 2.0, 1.5, 0.5])


@pytest.mark.slow
def test_negative_binomial_counts_with_a_lognormal_base():
    def model():
        size = numpyro.sample("size", dist.Uniform(2.0, 20.0))
        mu = sample_process("mu", PRIOR, dist.LogNormal(1.0, 1.0))
        numpyro.sample("y", dist.NegativeBinomial2(mu * EXPOSURE, size), obs=COUNTS)

    size, atoms = quantiles(stats.uniform(2, 18), 30), quantiles(stats.lognorm(1, scale=np.e), 2000)
    grid = size[:, None, None]
    table = stats.nbinom.logpmf(COUNTS[:, None], grid, grid / (grid + EXPOSURE[:, None] * atoms))
    assert_matches(draw(model, "table"), posterior(PRIORS, table, atoms), size=size)


@pytest.mark.slow
def test_bernoulli_with_a_beta_base_and_student_t_through_a_factor():
    flips = np.array([1, 1, 0, 1])

    def model():
        p = sample_process("p", PRIOR, dist.Beta(0.5, 0.7))
        numpyro.sample("flips", dist.Bernoulli(p), obs=flips)
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 4, persistence=0.4), dist.Normal(0.0, 2.0))
        numpyro.factor("fit", dist.StudentT(3.0, mu, 0.3).log_prob(Y).sum())

    draws, chances, atoms = (
        draw(model, "table", fastest_path="table"),
        quantiles(stats.beta(0.5, 0.7)),
        quantiles(stats.norm(0, 2)),
    )
    table = stats.bernoulli.logpmf(flips[:, None], chances)
    assert_matches(draws, posterior(PRIORS, table, chances), "p")
    table = stats.t.logpdf(Y[:, None], 3, atoms, 0.3)
    assert_matches(draws, posterior(partition_priors(4, 2.0, 1.0, 0.0, 0.4), table, atoms))


@pytest.mark.slow
@pytest.mark.parametrize("path", ["collapsed", "table"])
def test_a_base_so_vague_that_its_draws_underflow(path):
    counts, shape = np.array([0, 0, 1, 0]), 0.01

    def model():
        mu = sample_process("mu", PRIOR, dist.Gamma(shape, 0.01), max_clusters=16)
        numpyro.sample("y", dist.Poisson(mu), obs=counts)

    def log_evidence(inside):
        after = shape + counts[inside].sum()
        gain = special.gammaln(after) - special.gammaln(shape)
        return gain + shape * np.log(0.01) - after * np.log(0.01 + inside.sum())

    weights = {
        ids: prior[0] * np.exp(sum(log_evidence(np.array(ids) == k) for k in set(ids)))
        for ids, prior in PRIORS.items()
    }
    law = {ids: weight / sum(weights.values()) for ids, weight in weights.items()}
    assert_law(draw(model, path, fastest_path=path)["mu_cluster"], law)


@pytest.mark.slow
def test_a_discrete_base_and_a_support_that_the_atom_sets():
    heights = np.array([0.4, 1.7, 0.9, 2.5])

    def model():
        mu = sample_process("mu", PRIOR, dist.Poisson(1.0))
        numpyro.sample("y", dist.Normal(mu, 0.7), obs=Y)
        top = sample_process("top", PRIOR, dist.Gamma(3.0, 1.5))
        numpyro.sample("heights", dist.Uniform(0.0, top), obs=jnp.asarray(heights))

    draws, atoms = draw(model, "table"), np.arange(15)
    table = stats.norm.logpdf(Y[:, None], atoms, 0.7)
    assert_matches(draws, posterior(PRIORS, table, atoms, stats.poisson.logpmf(atoms, 1)))
    tops = quantiles(stats.gamma(3, scale=1 / 1.5), 4000)
    table = stats.uniform.logpdf(heights[:, None], 0, tops)
    assert_matches(draws, posterior(PRIORS, table, tops), "top")


@pytest.mark.slow
@pytest.mark.parametrize("metropolis", [(), ("a",)], ids=["NUTS", "Metropolis-Hastings"])
def test_an_intercept_carries_the_atoms_and_a_missing_count_is_imputed(metropolis):
    """Given the atoms the intercept could hardly move, and 400 effective draws are needed."""
    counts, seen = np.array([410, 395, 0, 460]), np.array([True, True, False, True])

    def model():
        a = numpyro.sample("a", dist.Normal(5.5, 1.0))
        mu = sample_process("mu", PRIOR, dist.LogNormal(0.0, 0.5))
        numpyro.sample("y", dist.Poisson(jnp.exp(a) * mu), obs=counts, obs_mask=seen)

    a, log_rate = quantiles(stats.norm(5.5), 200), np.linspace(2, 10, 2000)
    table = np.tile(
        stats.poisson.logpmf(counts[:, None], np.exp(log_rate)) * seen[:, None], (200, 1, 1)
    )
    weights = special.log_softmax(stats.norm.logpdf(log_rate, a[:, None], 0.5), -1)
    weights += np.log(np.diff(stats.norm.cdf([2, 10], a[:, None], 0.5)))
    exact = posterior(PRIORS, table, log_rate, weights)
    draws = draw(model, "table", metropolis=metropolis, num_samples=6000)
    level = draws["a"][:, None] + np.log(draws["mu"])
    assert_matches(draws, exact, level=level, a=a)
    assert_mean(draws["a"] ** 2, exact.hyper @ a**2)
    pearson = (draws["y"][:, 2] - np.exp(level[:, 2])) / np.exp(level[:, 2] / 2)
    assert_mean(np.column_stack([pearson, pearson**2]), [0, 1])
