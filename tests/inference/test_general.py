"""The neighbour and general paths against enumeration, on likelihoods that do not factorise."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import stats

from numpyro_betagos import BetaGOS, SlowPathWarning, cluster_ids, sample_process
from tests import enumeration
from tests.inference.exact import assert_law, assert_mean, quantiles
from tests.inference.running import draw

pytestmark = pytest.mark.slow
Y = np.array([-0.9, -0.4, 1.3, 0.2])


def linear_model(mixing, priors, slots=None):
    """The law of the partition and the mean of mu, for y ~ N(mixing @ mu + slots @ atoms, 0.5)."""
    log_weights, means = {}, []
    for ids, prior in priors.items():
        member = np.eye(4)[list(ids)]
        design = mixing @ member + (0 if slots is None else slots)
        covariance = design @ design.T + 0.25 * np.eye(4)
        log_weights[ids] = np.log(prior) + stats.multivariate_normal.logpdf(Y, cov=covariance)
        means.append(member @ design.T @ np.linalg.solve(covariance, Y))
    law = enumeration.normalised(log_weights)
    return law, np.array(list(law.values())) @ means


def test_dependence_on_the_previous_atom_and_on_the_mean_under_a_cap():
    def model():
        prior = BetaGOS(1.0, 1.0, 4, innovation=0.2, persistence=0.3)
        mu = sample_process("mu", prior, dist.Normal(), max_clusters=3)
        mean = mu + 0.7 * jnp.append(0, mu[:-1]) - 0.8 * mu.mean()
        numpyro.sample("y", dist.Normal(mean, 0.5), obs=Y)

    with pytest.warns(SlowPathWarning, match="site 'y' does not factorise.*slow"):
        draws = draw(model, "general")
    priors = {
        ids: p for ids, p in enumeration.partition_prior(4, 1, 1, 0.2, 0.3).items() if max(ids) < 3
    }
    law, level = linear_model(np.eye(4) + 0.7 * np.eye(4, k=-1) - 0.2, priors)
    assert_law(draws["mu_cluster"], law)
    assert_mean(draws["mu"], level)
    np.testing.assert_array_equal(draws["saturated"], draws["mu_num_clusters"] == 3)


def test_dependence_on_the_previous_atom_in_a_padded_batch():
    """The padding is not masked, so it counts as more observations of the last atom."""

    def model():
        prior = BetaGOS(1.0, 1.0, 4, innovation=0.2, persistence=0.3)
        mu = sample_process("mu", prior, dist.Normal(), lengths=np.array([4, 3]))
        numpyro.sample(
            "y", dist.Normal(mu - 0.7 * jnp.pad(mu, ((0, 0), (1, 0)))[:, :-1], 0.5), obs=Y
        )

    draws = draw(model, "neighbour")
    for row, n in enumerate((4, 3)):
        priors = enumeration.partition_prior(n, 1, 1, 0.2, 0.3)
        priors = {(*ids, *ids[-1:] * (4 - n)): chance for ids, chance in priors.items()}
        law, level = linear_model(np.eye(4) - 0.7 * np.eye(4, k=-1), priors)
        assert_law(draws["mu_cluster"][:, row], law)
        assert_mean(draws["mu"][:, row], level)


def test_bare_labels_used_freely():
    def model():
        alpha = numpyro.sample("alpha", dist.Uniform(0.2, 4.0))
        c = numpyro.sample("c", BetaGOS(alpha, 1.0, 4, innovation=0.15))
        lag = jnp.arange(4) - c
        numpyro.sample("y", dist.Normal(0.6 * lag - 0.3 * cluster_ids(c), 0.8), obs=Y)

    with pytest.warns(SlowPathWarning, match="bare labels"):
        draws = draw(model, "general")
    alphas, log_weights = quantiles(stats.uniform(0.2, 3.8), 50), {}
    for c in enumeration.all_labels(4, innovation=True):
        mean = 0.6 * (np.arange(4) - c) - 0.3 * np.array(enumeration.partition(c))
        priors = np.array([enumeration.log_prior(c, alpha, 1.0, 0.15) for alpha in alphas])
        log_weights[tuple(c)] = priors + stats.norm.logpdf(Y, mean, 0.8).sum()
    joint = enumeration.normalised(log_weights)
    assert_law(draws["c"], {c: chances.sum() for c, chances in joint.items()})
    assert_mean(draws["alpha"], sum(joint.values()) @ alphas)


def test_a_model_that_reads_atom_slots_that_may_be_unused():
    def model():
        with handlers.trace() as sites:
            mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), dist.Normal())
        numpyro.sample("y", dist.Normal(mu + sites["mu_atoms"]["value"][2], 0.5), obs=Y)

    with pytest.warns(SlowPathWarning, match="reads 'mu_atoms' directly"):
        draws = draw(model, "general", num_samples=40_000)
    law, level = linear_model(np.eye(4), enumeration.partition_prior(4, 2, 1), np.eye(4)[[2] * 4])
    assert_law(draws["mu_cluster"], law)
    assert_mean(draws["mu"], level)
