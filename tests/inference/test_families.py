"""The collapsed path for families other than scalar Normal atoms, against enumeration."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from numpyro_betagos import BetaGOS, NormalInverseGamma, sample_process
from tests.inference.exact import assert_matches, partition_priors, posterior, product, quantiles
from tests.inference.running import draw
from tests.inference.test_table import COUNTS, EXPOSURE, PRIOR, PRIORS, Y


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
    assert_matches(draw(model, "collapsed"), exact, rate=rate)


def test_a_mean_and_a_variance_for_each_cluster():
    def model():
        atom = sample_process("mu", PRIOR, NormalInverseGamma(0.0, 0.2, 3.0, 0.6))
        numpyro.sample("y", dist.Normal(atom[:, 0], jnp.sqrt(atom[:, 1])), obs=Y)

    unit, variance = product(
        quantiles(stats.norm(), 200), quantiles(stats.invgamma(3, scale=0.6), 200)
    )
    table = stats.norm.logpdf(Y[:, None], unit * np.sqrt(variance / 0.2), np.sqrt(variance))
    draws = draw(model, "collapsed")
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
    draws = draw(model, "collapsed")
    assert_matches(draws, posterior(PRIORS, table, atoms[1]), level=draws["mu"][..., 1])


@pytest.mark.slow
def test_binomial_counts_with_a_learned_persistence():
    def model():
        stay = numpyro.sample("stay", dist.Beta(2.0, 2.0))
        mu = sample_process("mu", BetaGOS.long_memory(4, persistence=stay), dist.Beta(0.5, 0.7))
        numpyro.sample("y", dist.Binomial(10, mu), obs=COUNTS)

    stay, atoms = quantiles(stats.beta(2, 2), 40), quantiles(stats.beta(0.5, 0.7))
    priors = partition_priors(4, np.arange(1, 5), 1.0, 0.0, stay[:, None])
    exact = posterior(priors, stats.binom.logpmf(COUNTS[:, None], 10, atoms), atoms)
    assert_matches(draw(model, "collapsed"), exact, stay=stay)
