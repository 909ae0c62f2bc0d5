"""The posterior from `to_arviz` predicts as `get_samples` does, also after NetCDF."""

from functools import partial

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood

from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process, to_arviz
from tests.posterior.models import run_forward

Y = np.random.default_rng(0).normal(np.repeat([4.0, -4.0], 4), 0.5)
PRIOR = BetaGOS(0.1, 1.0, 8, innovation=0.1)
NUMBERED = {"mu_pairing", "mu_cluster", "mu_atoms"}


def plain(y=None):
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    mu = sample_process("mu", PRIOR, dist.Normal(0.0, 3.0))
    numpyro.sample("y", dist.Normal(mu, tau), obs=y)


def padded_vectors(y=None):
    with numpyro.plate("series", 2):
        base = dist.Normal(jnp.zeros(2), 3.0).to_event(1)
        mu = sample_process("mu", PRIOR, base, lengths=np.array([8, 5]))
    numpyro.sample("y", dist.Normal(mu.sum((0, 2)), 0.5), obs=y)


def ties(y=None):
    mu = sample_process("mu", PRIOR, dist.Bernoulli(0.5))
    numpyro.sample("y", dist.Normal(4 - 8 * mu, 0.5), obs=y)


def bare(y=None):
    labels = numpyro.sample("mu_pairing", PRIOR)
    numpyro.sample("y", dist.Normal(labels, 5.0), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "kept"),
    [(plain, set()), (padded_vectors, set()), (ties, NUMBERED), (bare, {"mu_pairing"})],
)
def test_predictions_and_log_likelihoods_are_the_same(model, kept, tmp_path):
    if model is ties:  # Only the kernel knows that these levels do not tell the clusters.
        mcmc = MCMC(BetaGOSGibbs(NUTS(model)), num_warmup=0, num_samples=10, progress_bar=False)
        mcmc.run(jax.random.key(0), Y)
    else:
        mcmc = run_forward(model, Y)
    data = to_arviz(mcmc)
    data.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    assert NUMBERED & set(data.posterior.data_vars) == kept

    def results(draws, **batch):
        predicted = Predictive(model, draws, return_sites=["y", "mu_num_clusters"], **batch)
        return predicted(jax.random.key(1)), log_likelihood(model, draws, Y, **batch)

    right = results(mcmc.get_samples(True), batch_ndims=2)
    for posterior in (data.posterior, arviz.from_netcdf(tmp_path / "run.nc").posterior):
        found = results({name: site.values for name, site in posterior.items()}, batch_ndims=2)
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-6), found, right)
    if model is plain:
        drawn = mcmc.get_samples(True)
        assert np.abs((right[0]["y"] - drawn["mu"]) / drawn["tau"][..., None]).max() < 4.5
