"""Random variates that stay accurate in float32 and are quick on long arrays."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfinv

# At most 4.9% of proposals are rejected, so one retry of this share nearly always ends the loop.
_RETRY_SHARE = 16
_RETRIES_AT_ONCE = 4
_FEW = 1024


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw uniforms that are never 0 or 1.

    ``jax.random.uniform`` gives an exact 0 once in eight million float32 draws, which on a long
    sequence would pick a practically impossible outcome every few sweeps.
    """
    uniform = jax.random.uniform(key, shape)
    return uniform + jnp.finfo(uniform.dtype).eps / 2


def to_normal(uniform: Array) -> Array:
    """Turn open uniforms into standard normal variates."""
    return 2**0.5 * erfinv(2 * uniform - 1)


def log_gamma(key: Array, shape: Array) -> Array:
    """Draw the logarithm of a ``Gamma(shape, 1)`` variate for every element of ``shape``.

    This is the rejection method of Marsaglia and Tsang (2000), run on the whole array at once.
    Shapes below one are boosted in log space, where tiny variates do not underflow. A shape that
    is not positive and finite gives NaN.
    """
    flat = shape.ravel()
    size = flat.size
    legal = (flat > 0) & jnp.isfinite(flat)
    flat = jnp.where(legal, flat, 1)

    def retry_all(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, draw = state
        fresh = _propose(jax.random.fold_in(key, attempt), flat)
        return attempt + 1, jnp.where(jnp.isnan(draw), fresh, draw)

    def retry_rejected(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, draw = state
        room = size // _RETRY_SHARE
        rank = jnp.where(jnp.isnan(draw), jnp.cumsum(jnp.isnan(draw), dtype=jnp.int32) - 1, room)
        index = jnp.arange(size, dtype=jnp.int32)
        pending = jnp.full(room, size, jnp.int32).at[rank].set(index, mode="drop")
        shapes = jnp.broadcast_to(flat.at[pending].get(mode="clip"), (_RETRIES_AT_ONCE, room))
        fresh, *spares = _propose(jax.random.fold_in(key, attempt), shapes)
        for spare in spares:
            fresh = jnp.where(jnp.isnan(fresh), spare, fresh)
        return attempt + 1, draw.at[pending].set(fresh, mode="drop")

    if size <= _FEW:
        retry, draw = retry_all, jnp.full_like(flat, jnp.nan)
    else:
        retry, draw = retry_rejected, _propose(jax.random.fold_in(key, 0), flat)
    _, draw = lax.while_loop(lambda state: jnp.isnan(state[1]).any(), retry, (jnp.int32(1), draw))
    return jnp.where(legal, draw, jnp.nan).reshape(shape.shape)


def _propose(key: Array, shape: Array) -> Array:
    """Make one proposal for each shape, and return NaN where it is rejected."""
    first, second = open_uniform(key, (2, *shape.shape))
    scale = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    step = to_normal(first) * lax.rsqrt(9 * scale)
    log_root = jnp.log1p(jnp.maximum(step, -1))
    # The usual form of this ratio cancels catastrophically at large shapes.
    log_accept = 3 * scale * (log_root - step + step**2 / 2 - step**3 / 3)
    # Given acceptance, this is the logarithm of a new uniform, which serves for the boost.
    spare = jnp.log(second) - log_accept
    boost = jnp.where(shape < 1, spare / shape, 0)
    return jnp.where(spare < 0, jnp.log(scale) + 3 * log_root + boost, jnp.nan).astype(shape.dtype)
