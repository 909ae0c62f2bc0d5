"""Slice sampling of many independent vectors at once (Neal, 2003). It needs no tuning."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

# The reverse of a move shrinks equally often, so giving up after a fixed number is still exact.
_MAX_SHRINKS = 40
UNIFORMS_PER_COORDINATE = _MAX_SHRINKS + 2


def slice_step(
    uniform: Array,
    log_density: Callable[[Array], Array],
    position: Array,
    current: Array,
    width: Array,
    active: Array,
) -> Array:
    """Update each coordinate in turn, shrinking an interval laid at random over it.

    Args:
        uniform: Open uniform variates, of shape ``(UNIFORMS_PER_COORDINATE, ..., d)``.
        log_density: Maps shape ``(..., d)`` to ``(...)``; each result depends on its own vector.
        position: The current vectors.
        current: Their log density.
        width: The intervals' widths, which must not depend on ``position``. Too wide an interval
            costs only a logarithm.
        active: Which vectors to move, shape ``(...)``.
    """
    width = jnp.broadcast_to(width, position.shape).astype(position.dtype)
    uniform = jnp.moveaxis(uniform, -1, 0).astype(position.dtype)

    def update(axis: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        position, current = carry
        level, origin = current + jnp.log(uniform[axis, -1]), position[..., axis]

        def shrink(state: tuple) -> tuple:
            count, pending, low, high, value, density = state
            trial = jnp.where(pending, low + uniform[axis, count] * (high - low), value)
            at_trial = log_density(position.at[..., axis].set(trial))
            inside = pending & (at_trial >= level) & jnp.isfinite(at_trial)
            return (
                count + 1,
                pending & ~inside,
                jnp.where(trial < origin, trial, low),
                jnp.where(trial < origin, high, trial),
                jnp.where(inside, trial, value),
                jnp.where(inside, at_trial, density),
            )

        low = origin - width[..., axis] * uniform[axis, -2]
        *_, value, current = lax.while_loop(
            lambda state: (state[0] < _MAX_SHRINKS) & state[1].any(),
            shrink,
            (jnp.int32(0), active, low, low + width[..., axis], origin, current),
        )
        return position.at[..., axis].set(value), current

    return lax.fori_loop(0, position.shape[-1], update, (position, current))[0]
