"""Trying starts until the model's density is finite at one."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import HMC

from numpyro_betagos.inference.density import Density, ModelData, Values
from numpyro_betagos.inference.layout import Layout
from numpyro_betagos.inference.paths.proof import PathName
from numpyro_betagos.inference.start.compiled import CompiledOverData
from numpyro_betagos.inference.start.first_state import Known, first_state
from numpyro_betagos.inference.state import BetaGOSGibbsState

_FROM_DATA = 5
_ATTEMPTS = 50
_SHORT = 1024  # observations, whose start takes milliseconds to run and seconds to compile


def is_one_key(key: Array) -> bool:
    """Tell one key, of either of JAX's kinds, from those of vectorized chains."""
    return key.ndim == (0 if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else 1)


def find_start(
    key: Array,
    compiled: CompiledOverData,
    inner_kernel: HMC,
    layout: Layout,
    num_warmup: int,
    fastest: PathName,
    data: ModelData,
    values: Known,
) -> BetaGOSGibbsState:
    """Return a first state; ``values`` are the three dictionaries that ``first_state`` takes."""

    def attempt(
        from_prior: bool, data: ModelData, key: Array, values: Known
    ) -> tuple[BetaGOSGibbsState, Values]:
        density = Density(inner_kernel.model, data[0], data[1], layout)
        return first_state(key, density, inner_kernel, num_warmup, fastest, values, from_prior)

    size = sum(values[0][process.labels].size for process in layout.processes)
    for number in range(_ATTEMPTS):
        from_prior = number >= _FROM_DATA
        setting, function = (layout, num_warmup, fastest, from_prior), partial(attempt, from_prior)
        own = jax.random.fold_in(key, number)
        hurries = size <= _SHORT and not isinstance(own, jax.core.Tracer)
        state, finite = compiled(setting, function, data, own, values, hurries=hurries)
        # Under pmap or jit nothing can be known yet. The state's alerts speak after the run.
        if isinstance(state.log_density, jax.core.Tracer) or all(finite.values()):
            return state
    raise RuntimeError(
        "Cannot find valid initial parameters: the log density of the sites "
        f"{[name for name in finite if not finite[name]]} is not finite. Check their parameters, "
        "and the data for NaN (mask missing values) and for values outside the support. You can "
        "also pass labels and atoms in init_params."
    )
