"""The collapsed path, and the updates of continuous sites, against enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.experimental.ode import odeint
from numpyro.infer import NUTS
from scipy import special, stats

from numpyro_betagos import GOS, BetaGOS, BetaGOSGibbs, sample_process
from tests import enumeration
from tests.inference.exact import (
    assert_matches,
    assert_mean,
    partition_priors,
    posterior,
    product,
    quantiles,
    scattered,
)
from tests.inference.running import draw

Y = np.array([-0.9, -0.4, 1.3, 0.2])
ATOMS = quantiles(stats.norm(0.3, 1.5))
BASE = dist.Normal(0.3, 1.5)


@pytest.mark.slow
def test_unknown_noise_with_regression_weights_masks_and_a_second_site():
    x, weight = np.array([0.5, -1.0, 1.5, 0.0]), np.array([1.0, 2.0, 0.5, 1.0])
    other = np.array([np.nan, 0.1, np.nan, -1.0])
    offset = np.array([np.nan, 0.3, 0.0, 0.2])

    def model():
        tau = numpyro.sample("tau", dist.LogNormal(-0.7, 0.4))
        slope = numpyro.sample("slope", dist.Normal(0, 0.5))
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 4, innovation=0.1), BASE)
        with numpyro.plate("t", 4):
            numpyro.sample("y", dist.Normal(mu + slope * x, tau / weight), obs=Y)
            second = dist.Normal(offset - 2 * mu, 1.0, validate_args=False)
            numpyro.sample("other", second.mask(~np.isnan(other)), obs=other)

    tau, slope = product(
        quantiles(stats.lognorm(0.4, scale=np.exp(-0.7)), 40), quantiles(stats.norm(0, 0.5), 40)
    )
    mean, scale = ATOMS + np.outer(slope, x)[..., None], np.outer(tau, 1 / weight)[..., None]
    table = stats.norm.logpdf(Y[:, None], mean, scale)
    table += np.nan_to_num(stats.norm.logpdf(other[:, None], offset[:, None] - 2 * ATOMS))
    exact = posterior(partition_priors(4, 2.0, 1.0, 0.1), table, ATOMS)
    assert_matches(draw(model, "collapsed"), exact, tau=tau, slope=slope)


@pytest.mark.slow
def test_the_prior_and_the_base_learned_by_nuts_and_metropolis_hastings():
    """The site that Metropolis-Hastings moves sets a bound of one that NUTS moves."""

    def model():
        alpha = numpyro.sample("alpha", dist.Uniform(0.05, 2.0))
        beta = numpyro.sample("beta", dist.Uniform(0.5, 1 + alpha))
        prior = BetaGOS(alpha, beta, 4, innovation=numpyro.sample("jump", dist.Beta(1.0, 6.0)))
        base = dist.Normal(0.3, numpyro.sample("spread", dist.Uniform(0.2, 3.0)))
        mu = sample_process("mu", prior, base, max_clusters=12)
        numpyro.sample("y", dist.Normal(mu, 0.5), obs=Y)

    alpha, share, jump, spread = scattered(
        stats.uniform(0.05, 1.95), stats.uniform(), stats.beta(1, 6), stats.uniform(0.2, 2.8)
    )
    beta, atoms = 0.5 + share * (0.5 + alpha), 0.3 + np.outer(spread, quantiles(stats.norm()))
    priors = partition_priors(4, alpha[:, None], beta[:, None], jump[:, None])
    exact = posterior(priors, stats.norm.logpdf(Y[:, None], atoms[:, None], 0.5), atoms)
    draws = draw(model, "collapsed", metropolis=["alpha"], num_samples=20_000)
    assert_matches(draws, exact, alpha=alpha, beta=beta, jump=jump, spread=spread)
    assert 0.3 < draws["metropolis.alpha.accept_prob"].mean() < 0.6
    unused = (draws["mu_atoms"][:, -1] - 0.3) / draws["spread"]
    assert stats.kstest(unused, "norm").pvalue > 1e-3


@pytest.mark.slow
def test_a_covariate_far_from_zero_mixes_in_a_padded_plate_beside_counts_with_learned_weights():
    """Given the atoms the slope could hardly move, and `assert_mean` needs 400 effective draws."""
    x = np.array([30.5, 29.0, 31.5, 30.0])
    y, lengths = np.stack([Y, Y[::-1]]) + 0.1 * x, np.array([4, 3])
    counts, exposure = np.array([1, 4, 9, 2]), np.array([1.0, 2.0, 1.5, 0.5])
    covariate = np.array([1.0, -1.0, 0.5, 0.0])

    def model():
        slope = numpyro.sample("slope", dist.Normal(0, 0.2))
        spread = numpyro.sample("spread", dist.Uniform(1.0, 4.0))
        prior = GOS(logits=numpyro.sample("effect", dist.Normal(0, 1.5)) * covariate)
        base = dist.Gamma(2.0, numpyro.sample("rate", dist.Gamma(3.0, 4.0)))
        nu = sample_process("nu", prior, base, max_clusters=6)
        numpyro.sample("counts", dist.Poisson(nu * exposure), obs=counts)
        with numpyro.plate("sequence", 2):
            base = dist.Normal(0.0, spread)
            mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), base, lengths=lengths)
            noise = dist.Normal(mu + slope * x, 0.3).mask(np.arange(4) < lengths[:, None])
            numpyro.sample("y", noise.to_event(1), obs=y)

    slope, spread = product(quantiles(stats.norm(0, 0.2), 200), quantiles(stats.uniform(1, 3), 12))

    def evidence(row, n):
        residuals, total = row[:n] - np.outer(slope, x[:n]), np.zeros(len(slope))
        for ids, chance in enumeration.partition_prior(n, 2.0, 1.0).items():
            for value in np.unique(spread):
                covariance = value**2 * np.equal.outer(ids, ids) + 0.09 * np.eye(n)
                density = stats.multivariate_normal.pdf(residuals[spread == value], cov=covariance)
                total[spread == value] += chance * density
        return total

    weight = evidence(y[0], 4) * evidence(y[1], 3)
    draws = draw(model, "collapsed", num_samples=6_000)
    for name, grid in {"slope": slope, "spread": spread}.items():
        assert_mean(draws[name], np.average(grid, weights=weight))
        assert_mean(draws[name] ** 2, np.average(grid**2, weights=weight))

    effect, rate = scattered(stats.norm(0, 1.5), stats.gamma(3, scale=1 / 4), count=1024)
    weights = special.expit(np.outer(effect, covariate))
    priors = partition_priors(4, weights, log_prior=enumeration.log_prior_given_weights)
    atoms = quantiles(stats.gamma(2), 1000) / rate[:, None]
    table = stats.poisson.logpmf(counts[:, None], exposure[:, None] * atoms[:, None])
    assert_matches(draws, posterior(priors, table, atoms), "nu", effect=effect, rate=rate)


def test_a_shift_that_only_has_a_custom_derivative_is_sampled_given_the_atoms():
    def model():
        rate = numpyro.sample("rate", dist.LogNormal())
        decay = odeint(lambda z, _, rate: -rate * z, 1.0, jnp.arange(4.0), rate)
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), BASE)
        numpyro.sample("y", dist.Normal(mu + decay, 0.5), obs=Y)

    kernel = BetaGOSGibbs(NUTS(model))
    jax.eval_shape(lambda key: kernel.sample(kernel.init(key, 5)), jax.random.key(0))
    assert kernel.paths == {"mu": "collapsed"}
