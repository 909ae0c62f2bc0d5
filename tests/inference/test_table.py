"""The table path against enumeration with quadrature.

Independent processes share a model where they can, which also shows that they do not interfere.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import special, stats

from numpyro_betagos import BetaGOS, NormalInverseGamma, sample_process
from tests.inference.exact import (
    assert_law,
    assert_matches,
    partition_priors,
    posterior,
    product,
    quantiles,
)
from tests.inference.running import draw

PRIOR, PRIORS = BetaGOS(2.0, 1.0, 4), partition_priors(4, 2.0, 1.0)
Y = np.array([-0.9, -0.4, 1.3, 0.2])
COUNTS, EXPOSURE = np.array([1, 4, 9, 2]), np.array([1.0, 2.0, 1.5, 0.5])


def test_poisson_counts_with_exposure_and_a_hyperprior_on_the_gamma_base():
    def model():
        rate = numpyro.sample("rate", dist.Gamma(3.0, 4.0))
        prior = BetaGOS.long_memory(4, innovation=0.1)
        mu = sample_process("mu", prior, dist.Gamma(2.0, rate), max_clusters=6)
        numpyro.sample("y", dist.Poisson(mu * EXPOSURE), obs=COUNTS)

    rate = quantiles(stats.gamma(3, scale=1 / 4), 200)
    atoms = quantiles(stats.gamma(2), 1000) / rate[:, None]
    table = stats.poisson.logpmf(COUNTS[:, None], EXPOSURE[:, None] * atoms[:, None])
    exact = posterior(partition_priors(4, np.arange(1, 5), 1.0, 0.1), table, atoms)
    assert_matches(draw(model, "table"), exact, rate=rate)


def test_negative_binomial_counts_with_a_lognormal_base():
    def model():
        size = numpyro.sample("size", dist.Uniform(2.0, 20.0))
        mu = sample_process("mu", PRIOR, dist.LogNormal(1.0, 1.0))
        numpyro.sample("y", dist.NegativeBinomial2(mu * EXPOSURE, size), obs=COUNTS)

    size, atoms = quantiles(stats.uniform(2, 18), 30), quantiles(stats.lognorm(1, scale=np.e), 2000)
    grid = size[:, None, None]
    table = stats.nbinom.logpmf(COUNTS[:, None], grid, grid / (grid + EXPOSURE[:, None] * atoms))
    assert_matches(draw(model, "table"), posterior(PRIORS, table, atoms), size=size)


def test_bernoulli_with_a_beta_base_and_student_t_through_a_factor():
    flips = np.array([1, 1, 0, 1])

    def model():
        p = sample_process("p", PRIOR, dist.Beta(0.5, 0.7))
        numpyro.sample("flips", dist.Bernoulli(p), obs=flips)
        mu = sample_process("mu", PRIOR, dist.Normal(0.0, 2.0))
        numpyro.factor("fit", dist.StudentT(3.0, mu, 0.3).log_prob(Y).sum())

    draws, chances, atoms = (
        draw(model, "table"),
        quantiles(stats.beta(0.5, 0.7)),
        quantiles(stats.norm(0, 2)),
    )
    table = stats.bernoulli.logpmf(flips[:, None], chances)
    assert_matches(draws, posterior(PRIORS, table, chances), "p")
    assert_matches(draws, posterior(PRIORS, stats.t.logpdf(Y[:, None], 3, atoms, 0.3), atoms))


def test_a_mean_and_a_variance_for_each_cluster():
    def model():
        atom = sample_process("mu", PRIOR, NormalInverseGamma(0.0, 0.2, 3.0, 0.6))
        numpyro.sample("y", dist.Normal(atom[:, 0], jnp.sqrt(atom[:, 1])), obs=Y)

    unit, variance = product(
        quantiles(stats.norm(), 200), quantiles(stats.invgamma(3, scale=0.6), 200)
    )
    table = stats.norm.logpdf(Y[:, None], unit * np.sqrt(variance / 0.2), np.sqrt(variance))
    draws = draw(model, "table")
    assert_matches(
        draws, posterior(PRIORS, table, np.log(variance)), level=np.log(draws["mu"][..., 1])
    )


def test_switching_regression_under_multivariate_observations():
    design = np.random.default_rng(0).normal(size=(4, 2, 2))
    y, covariance = np.stack([Y, Y[::-1]], 1), np.array([[0.6, 0.3], [0.3, 0.8]])

    def model():
        coefficients = sample_process("mu", PRIOR, dist.Normal(jnp.zeros(2), 1.0).to_event(1))
        mean = jnp.einsum("nij,nj->ni", design, coefficients)
        numpyro.sample("y", dist.MultivariateNormal(mean, covariance), obs=y)

    atoms = np.stack(product(*[quantiles(stats.norm(), 200)] * 2))
    residuals = np.moveaxis(y[..., None] - design @ atoms, 1, 2)
    table = stats.multivariate_normal.logpdf(residuals, cov=covariance)
    draws = draw(model, "table")
    assert_matches(draws, posterior(PRIORS, table, atoms[1]), level=draws["mu"][..., 1])


def test_a_base_so_vague_that_its_draws_underflow():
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
    assert_law(draw(model, "table")["mu_cluster"], law)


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
