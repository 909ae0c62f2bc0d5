"""`share_atoms=True` around the sampler, which `test_parts.py` proves."""

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import NUTS, Predictive
from numpyro.infer.util import log_density

from numpyro_betagos import BetaGOS, BetaGOSGibbs, CompiledMCMC, Posterior, sample_process, to_arviz
from tests import enumeration
from tests.inference.exact import assert_law, partition_priors, shared_priors
from tests.inference.running import quickly


def panel(prior, base=None, **options):
    with numpyro.plate("sequence", 2):
        return sample_process("mu", prior, base or dist.Normal(0, 5), share_atoms=True, **options)


def test_the_prior_draws_and_scores_a_restaurant_over_all_the_sequences():
    def model():
        panel(BetaGOS(2.0, 1.0, 3), lengths=np.array([3, 2]), max_clusters=2)

    draws = quickly(Predictive(model, num_samples=20_000), jax.random.key(0))
    law = shared_priors(partition_priors(3, 2.0, 1.0), partition_priors(2, 2.0, 1.0))
    cluster, level = (np.reshape(draws[name], (-1, 6)) for name in ("mu_cluster", "mu"))
    assert_law(cluster[:, :5], {ids: chance.item() for ids, chance in law.items()})
    np.testing.assert_array_equal(
        cluster[:, None] == cluster[..., None], level[:, None] == level[..., None]
    )
    assert draws["mu_atoms"].shape == (20_000, 2)
    np.testing.assert_array_equal(draws["mu_num_clusters"], cluster.max(1) + 1)

    labels, atoms = np.array([[0, 1, 1], [0, 1, 1]]), np.zeros(2)
    walks = enumeration.log_prior(labels[0], 2, 1) + enumeration.log_prior(labels[1, :2], 2, 1)

    def restaurant(cluster):
        sites = {"mu_pairing": labels, "mu_atoms": atoms, "mu_cluster": cluster}
        return (
            log_density(model, (), {}, sites)[0] - walks - dist.Normal(0, 5).log_prob(atoms).sum()
        )

    options = [[0, 1, 1, 1, 1, 1], [1, 0, 0, 0, 0, 0], [0, 1, 0, 1, 1, 1]]
    found = quickly(jax.vmap(restaurant), np.reshape(options, (-1, 2, 3)))
    np.testing.assert_allclose(np.exp(found), [2 / 24, 0, 0], rtol=1e-4)


@pytest.mark.slow
def test_a_regime_that_skips_a_sequence_has_one_id_in_every_result():
    truth = np.repeat([[0, 1, 0], [2, 0, 2], [1, 1, 2]], 20, 1)
    y = np.random.default_rng(0).normal(np.array([0.0, 3.0, -3.0])[truth], 0.3)

    def model(y=None):
        tau = numpyro.sample("tau", dist.HalfNormal())
        with numpyro.plate("sequence", 3):
            prior = BetaGOS(0.1, 1.0, 60, innovation=0.03)
            mu = sample_process("mu", prior, dist.Normal(0.0, 5.0), share_atoms=True)
            numpyro.sample("y", dist.Normal(mu, tau).to_event(1), obs=y)

    mcmc = CompiledMCMC(BetaGOSGibbs(NUTS(model)), num_warmup=100, num_samples=100, num_chains=2)
    mcmc.run(jax.random.key(0), y)
    assert (np.median(mcmc.get_samples()["mu_cluster"], 0) == truth).all()
    assert arviz.from_numpyro(mcmc).posterior["mu_atoms"].dims[2:] == ("mu_slot",)
    tidy = to_arviz(mcmc).posterior
    assert tidy["mu"].dims[2:] == ("sequence", "mu_position")
    levels = {name: tidy[name].values[0] for name in ("mu", "tau")}
    again = quickly(Predictive(model, levels, return_sites=["mu_cluster"]), jax.random.key(1))
    np.testing.assert_array_equal(again["mu_cluster"], mcmc.get_samples(True)["mu_cluster"][0])

    posterior = Posterior.from_mcmc(mcmc, "mu", sequence=0, model_args=(y,))
    forecast = posterior.forecast(30)
    from_others = np.abs(forecast.level + 3) < 0.2
    assert from_others.mean() > 2 * forecast.is_new.mean() > 0


def test_what_cannot_be_shared_is_refused_with_the_reason():
    def tangled():
        numpyro.factor("f", -jax.numpy.abs(panel(BetaGOS(2.0, 1.0, 4)).sum()))

    with pytest.raises(ValueError, match=r"cannot share their atoms, because site 'f'"):
        jax.eval_shape(lambda key: BetaGOSGibbs(NUTS(tangled)).init(key, 5), jax.random.key(0))
    with pytest.raises(ValueError, match="they need one base"):
        handlers.seed(panel, 0)(BetaGOS(2.0, 1.0, 4), dist.Normal(np.zeros(2)))
