"""How far back observations pair, and how long runs last."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.checks import whole_number
from numpyro_betagos.process.distributions import GOS
from numpyro_betagos.process.theory.checks import Prior, checked_prior, ways


def expected_pairing_weights(prior: Prior, position: int = -1) -> Array:
    """Return the prior probability that one observation pairs at each lag.

    Entry ``d`` is the chance that it pairs with the observation ``d`` places before it, the
    paper's ``E[p]``. Entry 0 is the chance that it opens a cluster, ``E[r]`` with innovation
    added, and entry 1 includes persistence. The entries sum to one, and are differentiable in the
    prior's parameters.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.
        position: Which observation, counted from 0; negative values count from the end.

    Returns:
        An array of shape ``batch_shape + (position + 1,)``.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> weights = expected_pairing_weights(BetaGOS(1.0, 1.0, length=4))
        >>> [round(weight, 3) for weight in weights.tolist()]
        [0.125, 0.5, 0.25, 0.125]
    """
    length = checked_prior(prior).length
    if whole_number("position", position, -length) >= length:
        raise ValueError(f"position must be below the prior's length, {length}, not {position}.")
    return _pairing_weights(prior, int(position) % length)


@partial(jax.jit, static_argnums=1)
def _pairing_weights(prior: Prior, position: int) -> Array:
    # Summing from the observation backwards keeps the short lags accurate in float32.
    log_pass, log_stop = (jnp.flip(part[..., :position], -1) for part in prior.mean_weights())
    jump, stay, walk = (part[..., position, None] for part in ways(prior))
    log_reach = jnp.concatenate([jnp.zeros_like(jump), jnp.cumsum(log_pass, -1)], -1)
    pairs = walk * jnp.exp(log_reach[..., :-1] + log_stop) + stay * (jnp.arange(position) == 0)
    return jnp.concatenate([jump + walk * jnp.exp(log_reach[..., -1:]), pairs], -1)


def expected_run_length(prior: Prior) -> Array:
    """Return the length of the sequence over its expected number of runs, in O(n).

    A run is a stretch of neighbours in one cluster. The result is differentiable in the prior's
    parameters. It is an average over the sequence: without innovation, short memory has a few
    short runs and then one that never ends.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.

    Returns:
        An array of the prior's batch shape.

    Example:
        >>> from numpyro_betagos import GOS
        >>> round(float(expected_run_length(GOS(0.0, length=991, innovation=0.1))), 2)
        9.91
    """
    return checked_prior(prior).length / change_probability(prior).sum(-1)


@jax.jit
def change_probability(prior: Prior) -> Array:
    """Return the chance that each observation starts a run; the first one always does.

    Two observations share a cluster if their chains of links meet. Two chains that both reach
    position ``i`` meet if both stop there, and part for good if one stops and ``i`` innovates.
    Otherwise both go on to ``i - 1``, where one of them is sure to stop if ``i`` persists.
    """
    passing, stopping = map(jnp.exp, prior.mean_weights())
    apart = 1 if isinstance(prior, GOS) else 1 / (1 + 1 / (prior.alpha + prior.beta))
    steps = jnp.stack([passing, stopping, passing * stopping * apart, *ways(prior)])

    def advance(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], Array]:
        """Find the chance of never meeting, for two chains that walk and for one that must stop."""
        (walking, lost, stopped), (passing, stopping, split, jump, stay, walk) = state, step
        parted = jump + walk * walking + stay * stopped
        # Under long memory each change is too small for float32 without Kahan's compensation.
        change = 2 * split * parted - (stopping + split) * walking + lost
        total = walking + change
        state = jnp.maximum(total, 0), change - (total - walking), passing * parted
        return state, jump + walk * stopped

    one = jnp.ones(prior.batch_shape, steps.dtype)
    return jnp.moveaxis(
        lax.scan(advance, tuple(jnp.stack([one, 0 * one, one])), jnp.moveaxis(steps, -1, 0))[1],
        0,
        -1,
    )
