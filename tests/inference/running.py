"""Running the kernel on tiny models, where compiling takes longer than sampling."""

from functools import cache

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

from numpyro_betagos import BetaGOSGibbs


@cache
def _quick_options():
    """Options that cut the time to compile by two thirds. Newer versions of JAX lack one."""
    portable = {"xla_backend_optimization_level": 0}
    options = portable | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options)()
    except jax.errors.JaxRuntimeError:
        return portable
    return options


def quickly(function, *arguments):
    return jax.jit(function, compiler_options=_quick_options())(*arguments)


def run(kernel, *args, num_samples=10_000, num_warmup=300, **options):
    """Return the draws and the extra fields of a run, as NumPy arrays."""
    mcmc = MCMC(
        kernel, num_warmup=num_warmup, num_samples=num_samples, progress_bar=False, **options
    )

    def sample(key):
        mcmc.run(key, *args)
        return mcmc.get_samples() | mcmc.get_extra_fields()

    return jax.tree.map(np.asarray, quickly(sample, jax.random.key(0)))


def draw(model, path, *, num_samples=10_000, **options):
    """Sample a model without arguments, and check that every process took ``path``."""
    kernel = BetaGOSGibbs(NUTS(model), **options)
    draws = run(kernel, num_samples=num_samples)
    assert set(kernel.paths.values()) == {path}, kernel.path_reasons
    return draws
