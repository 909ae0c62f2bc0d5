"""Random variates that stay accurate in float32 and are quick on long arrays."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.scipy.special import erfinv

from numpyro_betagos.process.loop_forms import current_form
from numpyro_betagos.process.running_sums import running_sum

# At most 4.9% of proposals are rejected, so one retry of this share nearly always ends the loop.
_RETRY_SHARE = 16
_FEW = 1024
_GENERATOR = "threefry4x32"  # Philox is as quick, but JAX 0.10 cannot shard it.


def streams(key: Array, count: int) -> list[Array]:
    """Split a key of any kind into ``count`` keys of the four-word Threefry generator.

    On a CPU, that one draws two to three times faster than JAX's two-word default.
    """
    return [_as_key(_fold_in(_words(key), np.uint32(number))) for number in range(count)]


def open_uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Draw an array of each shape, of uniforms that are never 0 or 1.

    ``jax.random.uniform`` gives an exact 0 once in eight million float32 draws, which on a long
    sequence would pick a practically impossible outcome every few sweeps.
    """
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    size = next((size for size in (16, 256, _FEW) if size >= ends[-1]), int(ends[-1]))
    *parts, _ = jnp.split(_uniform(_words(key), size), ends)
    return list(map(jnp.reshape, parts, shapes))


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw one array of open uniforms."""
    return open_uniforms(key, shape)[0]


def _words(key: Array) -> Array:
    words = jax.random.key_data(key)
    return words if words.shape == (4,) else jnp.resize(words, (4,))


def _as_key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl=_GENERATOR)


@jax.jit
def _fold_in(words: Array, number: Array) -> Array:
    return _apart(lambda key, n: jax.random.key_data(jax.random.fold_in(key, n)), words, number)


@partial(jax.jit, static_argnums=1)
def _uniform(words: Array, size: int) -> Array:
    uniform = _apart(lambda key: jax.random.uniform(key, (size,)), words)
    return uniform + jnp.finfo(uniform.dtype).eps / 2


def _apart(draw: Callable[..., Array], *arguments: Array) -> Array:
    """Run the generator in a kernel of its own, which XLA compiles once for all like draws.

    Otherwise it compiles a copy of the generator into everything that reads a variate.
    """
    call = jax.jit(lambda words, *rest: draw(_as_key(words), *rest))

    def not_inlined(*arguments: Array) -> Array:  # On a CPU, JAX 0.10 fuses across a barrier.
        return set_xla_metadata(call(*arguments), inlineable="false")

    anywhere = partial(lax.platform_dependent, cpu=not_inlined, default=call)
    run = not_inlined if current_form() == "cpu" else anywhere
    return lax.optimization_barrier(run(*lax.optimization_barrier(arguments)))


def to_normal(uniform: Array) -> Array:
    """Turn open uniforms into standard normal variates, once for all that read them."""
    return lax.optimization_barrier(2**0.5 * erfinv(2 * uniform - 1))


def log_gamma(key: Array, shape: Array) -> Array:
    """Draw the logarithm of a ``Gamma(shape, 1)`` variate for every element of ``shape``.

    This is the rejection method of Marsaglia and Tsang (2000), run on the whole array at once.
    Shapes below one are boosted in log space, where tiny variates do not underflow. A shape that
    is not positive and finite gives NaN.
    """
    key, flat = _as_key(_words(key)), shape.ravel()
    size = flat.size
    legal = (flat > 0) & jnp.isfinite(flat)
    flat = jnp.where(legal, flat, 1)

    if size <= _FEW:
        draw = _until_accepted(key, flat)
    else:
        first_key, key = streams(key, 2)
        room = size // _RETRY_SHARE

        def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
            now, later = streams(state[0], 2)
            rejected = jnp.isnan(state[1])
            rank = jnp.where(rejected, running_sum(rejected) - 1, room)
            index = jnp.arange(size, dtype=jnp.int32)
            pending = jnp.full(room, size, jnp.int32).at[rank].set(index, mode="drop")
            fresh = _until_accepted(now, flat.at[pending].get(mode="clip"))
            return later, state[1].at[pending].set(fresh, mode="drop")

        _, draw = lax.while_loop(_any_rejected, retry, (key, try_log_gamma(first_key, flat)))
    return jnp.where(legal, draw, jnp.nan).reshape(shape.shape)


def _until_accepted(key: Array, shape: Array) -> Array:
    def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
        now, later = streams(state[0], 2)
        return later, jnp.where(jnp.isnan(state[1]), try_log_gamma(now, shape), state[1])

    return lax.while_loop(_any_rejected, retry, (key, jnp.full_like(shape, jnp.nan)))[1]


def _any_rejected(state: tuple[Array, Array]) -> Array:
    return jnp.isnan(state[1]).any()


def try_log_gamma(key: Array, shape: Array) -> Array:
    """Make one proposal of :func:`log_gamma` for each shape. A rejected one gives NaN."""
    first, second = open_uniforms(key, shape.shape, shape.shape)
    scale = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    step = to_normal(first) * lax.rsqrt(9 * scale)
    log_root = jnp.log1p(jnp.maximum(step, -1))
    # The usual form of this ratio cancels catastrophically at large shapes.
    log_accept = 3 * scale * (log_root - step + step**2 / 2 - step**3 / 3)
    # Given acceptance, this is the logarithm of a new uniform, which serves for the boost.
    spare = jnp.log(second) - log_accept
    boost = jnp.where(shape < 1, spare / shape, 0)
    return jnp.where(spare < 0, jnp.log(scale) + 3 * log_root + boost, jnp.nan).astype(shape.dtype)
