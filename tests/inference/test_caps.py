"""A cap on clusters that the model leaves to the kernel never cuts the posterior off."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, log_likelihood
from numpyro.infer.util import log_density

from numpyro_betagos import GOS, BetaGOS, BetaGOSGibbs, CompiledMCMC, sample_process
from tests.inference.running import quickly

pytestmark = pytest.mark.slow


def test_the_start_shows_how_many_clusters_to_make_room_for():
    """This likelihood has no family, so its cap begins at 32."""
    y = np.random.default_rng(0).normal(np.repeat(np.arange(50) * 7 % 50, 8), 0.05)

    def model():
        prior = BetaGOS(0.1, 1.0, len(y), innovation=0.1)
        mu = sample_process("mu", prior, dist.Normal(25.0, 20.0))
        numpyro.sample("y", dist.Laplace(mu, 0.05), obs=y)

    state = BetaGOSGibbs(NUTS(model)).init(jax.random.key(0), 30)
    assert len(state.z["mu_atoms"]) >= 2 * state.z["mu_num_clusters"] >= 100
    sites = {name: state.z[name] for name in ("mu_atoms", "mu_pairing")}
    assert np.isfinite(quickly(lambda: log_density(model, (), {}, sites)[0]))
    assert quickly(lambda: log_likelihood(model, sites, batch_ndims=0))["y"].min() > -5


def opens_freely():
    """The data show one level, but the posterior has about 57 clusters."""
    mu = sample_process("mu", GOS(0.1, length=64, innovation=0.9), dist.Normal(0.0, 0.01))
    numpyro.sample("y", dist.Normal(mu, 1.0), obs=np.zeros(64))


def test_a_run_that_reaches_it_fails_with_the_remedy_or_goes_on_with_more():
    kernel, start = (
        BetaGOSGibbs(NUTS(opens_freely)),
        {"mu_pairing": np.maximum(np.arange(64) - 1, 0)},
    )
    mcmc = MCMC(kernel, num_warmup=5, num_samples=20, progress_bar=False)
    with pytest.raises(RuntimeError, match=r"'mu' reached 48 clusters.*max_clusters=192"):
        mcmc.run(jax.random.key(0), init_params=start)

    mcmc = CompiledMCMC(kernel, num_warmup=20, num_samples=400)
    mcmc.run(jax.random.key(0), init_params=start)
    assert mcmc.get_samples()["mu_num_clusters"].mean() == pytest.approx(1 + 63 * 0.9, abs=0.5)
