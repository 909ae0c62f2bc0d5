"""A run that has gone wrong says so by itself, and names the site."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS

from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process

Y = np.array([0.1, 1.6, -0.3, 1.2, 2.4])


def messages(term, inner=NUTS, **options):
    def model():
        # A lone number would be moved by the slice step, whatever NUTS does.
        b = numpyro.sample("b", dist.HalfNormal().expand([2]).to_event()).mean()
        c = numpyro.sample("c", dist.Normal())
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 5), dist.Normal())
        numpyro.sample("y", dist.Normal(mu, 0.5 + term(b) + c**2), obs=Y)

    kernel = BetaGOSGibbs(inner(model), metropolis=options.pop("metropolis", ()))
    with pytest.warns(UserWarning, match="in some chain") as caught:
        MCMC(kernel, num_warmup=30, num_samples=60, **options).run(jax.random.key(0))
    return "\n".join(str(warning.message) for warning in caught)


@pytest.mark.slow
def test_a_gradient_that_is_not_finite():
    options = {"progress_bar": False, "num_chains": 2, "chain_method": "vectorized"}
    text = messages(lambda b: jnp.sqrt(b * np.arange(5)), metropolis=["c"], **options)
    assert "The sites ['b'] have not moved" in text
    assert "Most draws of ['b'] have diverged" in text
    assert "The gradient of ['b'] is not finite" in text


@pytest.mark.slow
def test_a_step_that_is_too_long():
    def clumsy(model):
        return NUTS(model, step_size=1e3, adapt_step_size=False)

    text = messages(lambda b: b, clumsy)
    assert "Most draws of ['b', 'c'] have diverged" in text
    assert "raise target_accept_prob" in text
