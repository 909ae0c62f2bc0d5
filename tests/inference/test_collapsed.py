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
)
from tests.inference.running import draw, run

Y = np.array([-0.9, -0.4, 1.3, 0.2])
ATOMS = quantiles(stats.norm(0.3, 1.5))
BASE = dist.Normal(0.3, 1.5)
TABLE = stats.norm.logpdf(Y[:, None], ATOMS, 0.5)


def observe(prior):
    numpyro.sample("y", dist.Normal(sample_process("mu", prior, BASE), 0.5), obs=Y)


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
def test_theta_and_the_base_learned_by_nuts():
    def model():
        theta = numpyro.sample("theta", dist.Gamma(2.0, 1.0))
        spread = numpyro.sample("spread", dist.Uniform(0.2, 3.0))
        mu = sample_process(
            "mu", BetaGOS.long_memory(4, theta), dist.Normal(0.3, spread), max_clusters=12
        )
        numpyro.sample("y", dist.Normal(mu, 0.5), obs=Y)

    theta, spread = product(quantiles(stats.gamma(2), 60), quantiles(stats.uniform(0.2, 2.8), 20))
    atoms = 0.3 + np.outer(spread, quantiles(stats.norm()))
    table = stats.norm.logpdf(Y[:, None], atoms[:, None], 0.5)
    exact = posterior(partition_priors(4, theta[:, None] + np.arange(4), 1.0), table, atoms)
    draws = draw(model, "collapsed")
    assert_matches(draws, exact, theta=theta, spread=spread)
    unused = (draws["mu_atoms"][:, -1] - 0.3) / draws["spread"]
    assert stats.kstest(unused, "norm").pvalue > 1e-3


@pytest.mark.slow
def test_alpha_and_innovation_learned_by_nuts():
    def model():
        alpha = numpyro.sample("alpha", dist.LogNormal(-1.0, 1.0))
        observe(BetaGOS(alpha, 1.0, 4, innovation=numpyro.sample("jump", dist.Beta(1.0, 6.0))))

    alpha, jump = product(
        quantiles(stats.lognorm(1, scale=np.exp(-1)), 40), quantiles(stats.beta(1, 6), 24)
    )
    exact = posterior(partition_priors(4, alpha[:, None], 1.0, jump[:, None]), TABLE, ATOMS)
    draws = draw(model, "collapsed")
    draws["log_alpha"] = np.log(draws["alpha"])
    assert_matches(draws, exact, log_alpha=np.log(alpha), jump=jump)


@pytest.mark.slow
def test_alpha_learned_by_metropolis_hastings_and_beta_by_nuts_under_a_bound_that_it_sets():
    def model():
        alpha = numpyro.sample("alpha", dist.Uniform(0.05, 2.0))
        observe(BetaGOS(alpha, numpyro.sample("beta", dist.Uniform(0.5, 1 + alpha)), 4))

    alpha, share = product(quantiles(stats.uniform(0.05, 1.95), 40), quantiles(stats.uniform(), 12))
    beta = 0.5 + share * (0.5 + alpha)
    exact = posterior(partition_priors(4, alpha[:, None], beta[:, None]), TABLE, ATOMS)
    draws = draw(model, "collapsed", metropolis=["alpha"])
    assert_matches(draws, exact, alpha=alpha, beta=beta)
    assert 0.3 < draws["metropolis.alpha.accept_prob"].mean() < 0.6


@pytest.mark.slow
def test_logit_and_probit_weights_from_covariates_and_distances():
    covariate, gap = np.array([1.0, -1.0, 0.5, 0.0]), np.array([0.1, 2.0, 0.3, 1.0])

    def model():
        effect = numpyro.sample("effect", dist.Normal(0, 1.5))
        reach = numpyro.sample("reach", dist.Normal(0, 1.0))
        observe(GOS(logits=effect * covariate))
        probs = jax.scipy.stats.norm.cdf(reach * jnp.log(gap))
        numpyro.sample("z", dist.Normal(sample_process("nu", GOS(probs), BASE), 0.5), obs=Y)

    def exact(weights):
        priors = partition_priors(4, weights, log_prior=enumeration.log_prior_given_weights)
        return posterior(priors, TABLE, ATOMS)

    nodes, draws = quantiles(stats.norm(), 200), draw(model, "collapsed")
    assert_matches(
        draws, exact(special.expit(np.outer(1.5 * nodes, covariate))), effect=1.5 * nodes
    )
    assert_matches(draws, exact(special.ndtr(np.outer(nodes, np.log(gap)))), "nu", reach=nodes)


@pytest.mark.slow
def test_a_covariate_far_from_zero_mixes_in_a_padded_plate_beside_another_process():
    """Given the atoms the slope could hardly move, and `assert_mean` needs 400 effective draws."""
    x = np.array([30.5, 29.0, 31.5, 30.0])
    y, lengths = np.stack([Y, Y[::-1]]) + 0.1 * x, np.array([4, 3])

    def model():
        slope = numpyro.sample("slope", dist.Normal(0, 0.2))
        spread = numpyro.sample("spread", dist.Uniform(1.0, 4.0))
        counts = sample_process("rate", BetaGOS(2.0, 1.0, 2), dist.Gamma(2.0))
        numpyro.sample("counts", dist.Poisson(counts), obs=np.array([1, 3]))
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
    draws = run(BetaGOSGibbs(NUTS(model)), num_samples=4000)
    for name, grid in {"slope": slope, "spread": spread}.items():
        assert_mean(draws[name], np.average(grid, weights=weight))
        assert_mean(draws[name] ** 2, np.average(grid**2, weights=weight))


def test_a_shift_that_only_has_a_custom_derivative_is_sampled_given_the_atoms():
    def model():
        rate = numpyro.sample("rate", dist.LogNormal())
        decay = odeint(lambda z, _, rate: -rate * z, 1.0, jnp.arange(4.0), rate)
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), BASE)
        numpyro.sample("y", dist.Normal(mu + decay, 0.5), obs=Y)

    kernel = BetaGOSGibbs(NUTS(model))
    jax.eval_shape(lambda key: kernel.sample(kernel.init(key, 5)), jax.random.key(0))
    assert kernel.paths == {"mu": "collapsed"}
