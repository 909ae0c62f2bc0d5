"""Random variates that stay accurate in float32 and are quick on long arrays."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfinv

from numpyro_betagos.process.running_sums import running_sum

# At most 4.9% of proposals are rejected, so one retry of this share nearly always ends the loop.
_RETRY_SHARE = 16
_VERY_FEW, _FEW = 32, 1024
_GENERATOR = "threefry4x32"  # Philox is as quick, but JAX 0.10 cannot shard it.
_KEY_FACTORS = np.array([2891336453, 1597334677, 747796405, 1664525], np.uint32)
_KEY_STEPS = np.array([2654435769, 3144134277, 1013904243, 2773480763], np.uint32)


def streams(key: Array, count: int) -> list[Array]:
    """Use up a key of any kind to make ``count`` keys of the four-word Threefry generator.

    On a CPU, it draws and compiles two to three times faster than JAX's two-word default. Any two
    of its keys give independent streams, so new ones need only differ. They are made by a step of
    a congruential generator, because hashing them took a quarter of the compilation time.
    """
    data = jax.random.key_data(key)
    data = data if data.shape == (4,) else jnp.resize(data, (4,))
    steps = np.arange(1, count + 1, dtype=np.uint32)[:, None] * _KEY_STEPS
    return [jax.random.wrap_key_data(data * _KEY_FACTORS + step, impl=_GENERATOR) for step in steps]


def open_uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Draw an array of each shape, of uniforms that are never 0 or 1.

    ``jax.random.uniform`` gives an exact 0 once in eight million float32 draws, which on a long
    sequence would pick a practically impossible outcome every few sweeps.
    """
    uniforms = map(jax.random.uniform, streams(key, len(shapes)), shapes)
    return [uniform + jnp.finfo(uniform.dtype).eps / 2 for uniform in uniforms]


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw one array of open uniforms. XLA does not vectorise slices of it, so ask for parts."""
    return open_uniforms(key, shape)[0]


def few_uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Do what :func:`open_uniforms` does, for small arrays, in less time to compile.

    XLA copies the generator into everything that reads a variate, unless a branch lies between.
    """
    sizes = [math.prod(shape) for shape in shapes]
    always = jax.random.key_data(key)[0] | 1 > 0
    every = lax.cond(
        always, lambda: open_uniform(key, (sum(sizes),)), lambda: jnp.zeros(sum(sizes))
    )
    return list(map(jnp.reshape, jnp.split(every, np.cumsum(sizes)[:-1]), shapes))


def to_normal(uniform: Array) -> Array:
    """Turn open uniforms into standard normal variates."""
    return 2**0.5 * erfinv(2 * uniform - 1)


def log_gamma(key: Array, shape: Array) -> Array:
    """Draw the logarithm of a ``Gamma(shape, 1)`` variate for every element of ``shape``.

    This is the rejection method of Marsaglia and Tsang (2000), run on the whole array at once.
    Shapes below one are boosted in log space, where tiny variates do not underflow. A shape that
    is not positive and finite gives NaN.
    """
    (key,), flat = streams(key, 1), shape.ravel()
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
    uniforms = few_uniforms if shape.size <= _VERY_FEW else open_uniforms
    first, second = uniforms(key, shape.shape, shape.shape)
    scale = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    step = to_normal(first) * lax.rsqrt(9 * scale)
    log_root = jnp.log1p(jnp.maximum(step, -1))
    # The usual form of this ratio cancels catastrophically at large shapes.
    log_accept = 3 * scale * (log_root - step + step**2 / 2 - step**3 / 3)
    # Given acceptance, this is the logarithm of a new uniform, which serves for the boost.
    spare = jnp.log(second) - log_accept
    boost = jnp.where(shape < 1, spare / shape, 0)
    return jnp.where(spare < 0, jnp.log(scale) + 3 * log_root + boost, jnp.nan).astype(shape.dtype)
