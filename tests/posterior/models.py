"""Users' models, and a kernel that hands `MCMC` draws whose law is known exactly."""

from collections import namedtuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer import MCMC
from numpyro.infer.mcmc import MCMCKernel

from numpyro_betagos import BetaGOS, sample_process
from numpyro_betagos.inference.state import Sites

State = namedtuple("State", ["z", "rng_key", "diverging", "log_density"])


class Forward(MCMCKernel):
    """Independent draws from the prior, with the sites in `held` fixed. Every tenth diverges."""

    sample_field = "z"
    default_fields = ("z", "diverging", "log_density")

    def __init__(self, model, held):
        self.model, self.held = model, held

    def init(self, rng_key, num_warmup, init_params, model_args, model_kwargs):
        return self.sample(State({}, rng_key, False, -0.0), model_args, model_kwargs)

    def sample(self, state, model_args, model_kwargs):
        key, next_key = jax.random.split(state.rng_key)
        trace = self._trace(self.held, key, model_args, model_kwargs)
        z = {k: s["value"] for k, s in trace.items() if not s.get("is_observed", True)}
        return State(Sites({}, z), next_key, state.log_density % 10 == 9, state.log_density + 1)

    def postprocess_fn(self, model_args, model_kwargs):
        def with_deterministic(position):
            z = position.unlisted
            trace = self._trace(z, 0, model_args, model_kwargs)
            return z | {k: s["value"] for k, s in trace.items() if s["type"] == "deterministic"}

        return with_deterministic

    def _trace(self, values, key, args, kwargs):
        model = handlers.seed(handlers.substitute(self.model, values), key)
        return handlers.trace(model).get_trace(*args, **kwargs)


def run_forward(model, *args, held=None, draws=20, **options):
    kernel = Forward(model, jax.tree.map(jnp.asarray, held or {}))
    mcmc = MCMC(kernel, num_warmup=0, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), *args, **options)
    return mcmc


def regression(x, y):
    theta = numpyro.sample("theta", dist.Gamma(2.0, 1.0))
    slope = numpyro.sample("slope", dist.Normal(0.0, 1.0))
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    mu = sample_process("mu", BetaGOS.long_memory(len(y), theta), dist.Normal(0.0, 3.0))
    numpyro.sample("y", dist.Normal(mu + slope * x, tau), obs=y)


def regression_likelihood(atom, sites, x):
    return dist.Normal(atom + sites["slope"] * x, sites["tau"])


def ragged_counts(y, lengths):
    """Each sequence has its own prior and base."""
    scale = 1.0 + jnp.arange(len(y))
    with numpyro.plate("series", len(y)):
        prior = BetaGOS(scale[:, None], 1.0, y.shape[1])
        rate = sample_process("rate", prior, dist.Gamma(4 * scale, 1.0), lengths=lengths)
    numpyro.factor("penalty", -rate.mean())
    seen = jnp.arange(y.shape[1]) < lengths[:, None]
    numpyro.sample("y", dist.Poisson(rate).mask(seen), obs=y)
