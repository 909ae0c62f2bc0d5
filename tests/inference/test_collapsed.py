"""The collapsed path, and the updates of continuous sites, against enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import special, stats

from numpyro_betagos import GOS, BetaGOS, sample_process
from tests import enumeration
from tests.inference.exact import assert_matches, partition_priors, posterior, product, quantiles
from tests.inference.running import draw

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
