"""Updates of the continuous sites, given the labels and atoms."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro.distributions import ImproperUniform, constraints
from numpyro.infer import HMC
from numpyro.infer.hmc import HMCState

from numpyro_betagos.gibbs.moves.slice_sampling import UNIFORMS_PER_COORDINATE, slice_step
from numpyro_betagos.inference.density import Carry, Density, Quadrature, Values, unconstrain
from numpyro_betagos.inference.shear import Shear, carrying
from numpyro_betagos.process.variates import open_uniform, open_uniforms, to_normal

_PROPOSALS = 3  # per iteration: they cost little beside a sweep
_SLICE_WIDTH = 2.0  # in unconstrained units; a wider interval costs only a logarithm


class MetropolisState(NamedTuple):
    """A site's random walk: where it is (unconstrained), its step, and how often it moves."""

    position: Array
    log_scale: Array
    accept_prob: Array
    mean_accept_prob: Array


def init_metropolis(position: Array) -> MetropolisState:
    return MetropolisState(position, jnp.zeros(()) - 1, jnp.zeros(()), jnp.zeros(()))


def update_metropolis(
    key: Array,
    density: Density,
    values: Values,
    name: str,
    state: MetropolisState,
    iteration: Array,
    num_warmup: int,
    shears: dict[str, Shear],
) -> tuple[Values, MetropolisState]:
    """Move one site by random-walk Metropolis-Hastings, tuning the step during warm-up."""
    start = unconstrain(density.trace(values), {name: state.position})
    carry_atoms = carrying(density, values, shears, start)
    log_density = density.conditional(values, start, carry=carry_atoms)

    def propose(carry: tuple[Array, Array], noise: tuple[Array, Array]) -> tuple[tuple, Array]:
        (position, current), (step, uniform) = carry, noise
        proposal = position + jnp.exp(state.log_scale).astype(step.dtype) * step
        proposed = log_density({name: proposal})
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(proposed - current, 0)))
        accept = uniform < chance
        return (jnp.where(accept, proposal, position), jnp.where(accept, proposed, current)), chance

    steps, accepts = open_uniforms(key, (_PROPOSALS, *state.position.shape), (_PROPOSALS,))
    noise = to_normal(steps).astype(state.position.dtype), accepts
    (position, _), chances = lax.scan(propose, (start[name], log_density(start)), noise)
    accept_prob, adapts = chances.mean(), iteration < num_warmup
    # The optimal rates of Gelman, Roberts and Gilks (1996), in one dimension and in many.
    target = 0.44 if position.size == 1 else 0.234
    adjustment = jnp.where(adapts, 2 * (accept_prob - target) / (iteration + 1) ** 0.6, 0)
    count = jnp.where(adapts, iteration, iteration - num_warmup) + 1
    mean = state.mean_accept_prob + (accept_prob - state.mean_accept_prob) / count
    state = MetropolisState(position, state.log_scale + adjustment, accept_prob, mean)
    return _moved(density, values, {name: position}, carry_atoms), state


def init_hamiltonian(kernel: HMC, key: Array, position: Values, num_warmup: int) -> HMCState:
    """Return the inner kernel's first state. The key is the outer state's to keep."""
    state = _over(kernel, position).init(key, num_warmup, position, (), {})
    # ArviZ takes the logarithm of the number of steps, also when there is nothing to move.
    return state._replace(rng_key=None, num_steps=state.num_steps + 1)


def update_hamiltonian(
    kernel: HMC,
    key: Array,
    density: Density,
    values: Values,
    state: HMCState,
    num_warmup: int,
    integrate: Callable[[Values], Quadrature] | None,
    shears: dict[str, Shear],
) -> tuple[Values, HMCState]:
    """Take one step of the inner kernel. Its energies are relative to the step's start.

    ``integrate`` gives a rule that integrates other sites out.
    """
    position = unconstrain(density.trace(values), state.z)
    kernel = _over(kernel, position)
    # A NumPyro kernel builds its transition in `init`. This copy lives for one trace, so no
    # tracer or stale closure stays on the user's kernel.
    jax.eval_shape(lambda: kernel.init(key, num_warmup, position, (), {}))
    carry = None if integrate else carrying(density, values, shears, position)
    kwargs = {"log_density": density.conditional(values, position, integrate, carry)}
    if sum(value.size for value in position.values()) == 1:
        slice_key, key = jax.random.split(key)
        position = _slice_sample(slice_key, kwargs["log_density"], position)
    state = kernel.refresh(state._replace(z=position, rng_key=key), (), kwargs)
    state = kernel.sample(state, (), kwargs)._replace(rng_key=None)
    return _moved(density, values, state.z, carry), state


def _slice_sample(key: Array, log_density: Callable[[Values], Array], position: Values) -> Values:
    """Move one number, at which the log density is zero.

    In one dimension NUTS turns back after a step or two, and this halves its autocorrelation.
    """
    flat, unravel = ravel_pytree(position)
    uniform, zero = open_uniform(key, (UNIFORMS_PER_COORDINATE, 1)), jnp.zeros(())
    setting = flat, zero, jnp.asarray(_SLICE_WIDTH), jnp.array(True)
    return unravel(slice_step(uniform, lambda x: log_density(unravel(x)), *setting))


def takes_sites(kernel: HMC, position: Values) -> bool:
    """Whether the kernel's options, such as a mass matrix, allow it to have only these sites."""
    try:
        jax.eval_shape(lambda: init_hamiltonian(kernel, jax.random.key(0), position, 0))
    except (AssertionError, KeyError, TypeError, ValueError):
        return False
    return True


def _moved(density: Density, values: Values, position: Values, carry: Carry | None) -> Values:
    return density.values(density.trace(values | (carry(position)[0] if carry else {}), position))


def _over(kernel: HMC, position: Values) -> HMC:
    """Return a copy of ``kernel``, with all its options, for a density passed at each step."""
    shapes = {name: value.shape for name, value in position.items()}
    return kernel.wrap_model(lambda _: partial(_unconstrained_model, shapes))


def _standard_normal(position: Values) -> Array:
    return -sum((jnp.sum(value**2) for value in position.values()), jnp.zeros(())) / 2


def _unconstrained_model(
    shapes: dict[str, tuple[int, ...]], log_density: Callable[[Values], Array] = _standard_normal
) -> None:
    position = {
        name: numpyro.sample(name, ImproperUniform(constraints.real, (), shape))
        for name, shape in shapes.items()
    }
    numpyro.factor("_log_density", log_density(position))
