"""Several processes, several sequences, other discrete sites, and labels that are observed."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
from numpyro.infer import NUTS, SVI, DiscreteGibbs, Gibbs, Trace_ELBO
from numpyro.infer.autoguide import AutoMultivariateNormal
from scipy import special, stats

from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process
from tests import enumeration
from tests.inference.exact import (
    assert_law,
    assert_matches,
    assert_mean,
    partition_priors,
    posterior,
    product,
    quantiles,
)
from tests.inference.running import draw, quickly, run

Y = np.array([-0.9, -0.4, 1.3, 0.2])
ATOMS = quantiles(stats.norm())


@pytest.mark.slow
def test_two_processes_in_one_likelihood():
    y, x = Y[:3], np.array([1.0, -0.5, 2.0])

    def model():
        level = sample_process("level", BetaGOS(2.0, 1.0, 3), dist.Normal())
        slope = sample_process("slope", BetaGOS.long_memory(3), dist.Normal())
        numpyro.sample("y", dist.Normal(level + slope * x, 0.6), obs=y)

    log_weights = {}
    for first, p in enumeration.partition_prior(3, 2.0, 1.0).items():
        for second, q in enumeration.partition_prior(3, np.arange(1, 4), 1.0).items():
            covariance = np.equal.outer(first, first) + np.equal.outer(second, second) * np.outer(
                x, x
            )
            density = stats.multivariate_normal.logpdf(y, cov=covariance + 0.36 * np.eye(3))
            log_weights[first + second] = np.log(p * q) + density
    draws = draw(model, "collapsed")
    both = np.hstack([draws["level_cluster"], draws["slope_cluster"]])
    assert_law(both, enumeration.normalised(log_weights))


@pytest.mark.slow
@pytest.mark.parametrize("path", ["collapsed", "general"])
def test_a_plate_of_unequal_sequences_with_a_shared_alpha(path):
    y, lengths, centres = (
        np.stack([Y, [1.0, 2.5, 2.2, 0.8]]),
        np.array([4, 3]),
        np.array([0.0, 2.0]),
    )

    def model():
        alpha = numpyro.sample("alpha", dist.Uniform(0.2, 4.0))
        with numpyro.plate("sequence", 2):
            prior = BetaGOS(alpha, 1.0, 4)
            mu = sample_process("mu", prior, dist.Normal(centres), lengths=lengths)
            numpyro.sample("y", dist.Normal(mu, 0.5).to_event(1), obs=y)

    alpha = quantiles(stats.uniform(0.2, 3.8), 50)
    tables = stats.norm.logpdf(y[..., None], ATOMS + centres[:, None, None], 0.5)
    # The padding is left unmasked here, so it counts as more data on the last atom.
    tables = [tables[0], np.stack([*tables[1, :2], tables[1, 2:].sum(0)])]
    priors = [partition_priors(n, alpha[:, None], 1.0) for n in lengths]
    alone = [
        posterior(prior, table, ATOMS).hyper for prior, table in zip(priors, tables, strict=True)
    ]
    draws = draw(model, path, fastest_path=path, num_samples=12_000)
    for s, n in enumerate(lengths):
        informed = {ids: chance * alone[1 - s] for ids, chance in priors[s].items()}
        own = {site: draws[site][:, s, :n] for site in ("mu", "mu_cluster")}
        exact = posterior(informed, tables[s], ATOMS + centres[s])
        assert_matches(draws | own, exact, alpha=alpha)
    np.testing.assert_array_equal(draws["mu"][:, 1, 3], draws["mu"][:, 1, 2])


@pytest.mark.slow
def test_as_a_block_of_gibbs_beside_discrete_sites():
    def model():
        tau = numpyro.sample("tau", dist.Uniform(0.2, 1.0))
        shifted = numpyro.sample("shifted", dist.Bernoulli(0.4))
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), dist.Normal())
        numpyro.sample("y", dist.Normal(mu + shifted * np.array([0, 0, 1, 0]), tau), obs=Y)

    draws = run(Gibbs([(BetaGOSGibbs(NUTS(model)), None), (DiscreteGibbs(model), ["shifted"])]))
    tau, shifted = product(quantiles(stats.uniform(0.2, 0.8), 30), np.array([0, 0, 0, 1, 1]))
    means = ATOMS + np.outer(shifted, [0, 0, 1, 0])[..., None]
    table = stats.norm.logpdf(Y[:, None], means, tau[:, None, None])
    exact = posterior(partition_priors(4, 2.0, 1.0), table, ATOMS)
    assert_matches(draws, exact, tau=tau, shifted=shifted)


@pytest.mark.slow
def test_observed_labels_need_only_nuts_or_svi():
    labels = np.asarray(BetaGOS(3.0, 1.5, 60).sample(jax.random.key(1)))

    def model():
        logs = numpyro.sample("logs", dist.Normal(jnp.zeros(2)).to_event(1))
        numpyro.sample("c", BetaGOS(jnp.exp(logs[0]), jnp.exp(logs[1]), 60), obs=labels)

    grid = np.stack(product(*[np.linspace(-3, 5, 120)] * 2), 1)
    (alpha, beta), (stops, passes) = np.exp(grid.T[..., None]), enumeration.counts(labels)
    walks = special.betaln(alpha + passes, beta + stops) - special.betaln(alpha, beta)
    mean = special.softmax(walks.sum(1) + stats.norm.logpdf(grid).sum(1)) @ grid
    assert_mean(run(NUTS(model), num_samples=4_000)["logs"], mean)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 2_000))
    svi = SVI(model, AutoMultivariateNormal(model), optimiser, Trace_ELBO(4))
    fitted = quickly(lambda key: svi.run(key, 2_000, progress_bar=False).params, jax.random.key(0))
    np.testing.assert_allclose(fitted["auto_loc"], mean, atol=0.1)
