"""Backward walks, all taken at once.

A walk that passes position ``i`` with probability ``exp(-hazard[i])`` stops where the hazard that
it has met first exceeds an exponential variate, so every walk is a search in one running sum. In
float32 that sum would forget the hazards of a long sequence, so it is kept in fixed point.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, positions
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniforms
from numpyro_betagos.process.weights import Weights

# Above any exponential variate made from an open uniform, so it stops every walk.
_CERTAIN = 40.0
_NEAR_LEVELS = 5
MAX_LENGTH = 50_000_000  # The whole part of the running sum must fit in 31 bits.


def walk_back(hazard: Array, uniform: Array) -> Array:
    """Walk back from every position, and return where each walk stops, or -1 if it never does.

    Args:
        hazard: Minus the log probability of passing each position, shape ``(n,)``.
        uniform: One open uniform variate for each walk.
    """
    whole, fraction = _fixed_point(jnp.minimum(hazard, _CERTAIN))
    total_fraction = running_sum(fraction, exclusive=True)
    total_whole = running_sum(whole + (total_fraction + fraction < fraction), exclusive=True)

    whole, fraction = _fixed_point(-jnp.log(uniform))
    goal_whole = total_whole - whole - (total_fraction < fraction)
    goal_fraction = total_fraction - fraction

    def gets_to(trial: Array) -> Array:
        at_whole = total_whole.at[trial].get(mode="promise_in_bounds")
        at_fraction = total_fraction.at[trial].get(mode="promise_in_bounds")
        return (at_whole > goal_whole) | (at_whole == goal_whole) & (at_fraction >= goal_fraction)

    def advance(level: Array, reached: Array) -> Array:
        trial = jnp.maximum(reached - (1 << (levels - 1 - level)).astype(jnp.int32), 0)
        return jnp.where(gets_to(trial), trial, reached)

    levels, index, first = len(hazard).bit_length(), positions(hazard), jnp.int32(0)
    if levels > 2 * _NEAR_LEVELS:
        # Under short memory no walk goes far, and the search can skip its long strides.
        far = index - 2**_NEAR_LEVELS
        goes_far = jnp.any((far >= 0) & gets_to(jnp.maximum(far, 0)))
        first = jnp.where(goes_far, first, levels - _NEAR_LEVELS)
    return lax.fori_loop(first, jnp.int32(levels), advance, index) - 1


def log_walking(innovation: ArrayLike, persistence: ArrayLike) -> Array:
    """Return the log probability of walking, which stays accurate when persistence is near one."""
    rest = jnp.maximum(1 - persistence, jnp.finfo(jnp.result_type(float)).tiny)
    return jnp.log1p(jnp.negative(persistence)) + jnp.log1p(-jnp.minimum(innovation / rest, 1))


def sample_labels(key: Array, weights: Weights, innovation: Array, persistence: Array) -> Array:
    """Draw pairing labels given their weights, shape ``(..., n)``."""
    walk, jump = open_uniforms(key, weights.log_pass.shape, weights.log_pass.shape)
    stop = jnp.vectorize(walk_back, signature="(n),(n)->(n)")(-weights.log_pass, walk)
    index = positions(stop)
    labels = jnp.where(stop < 0, index, stop)
    labels = jnp.where((1 - jump < persistence) & (index > 0), PERSISTENCE, labels)
    return jnp.where((jump < innovation) & (index > 0), INNOVATION, labels)


def _fixed_point(value: Array) -> tuple[Array, Array]:
    """Split a non-negative number into its whole part and 32 binary places."""
    whole = jnp.floor(value)
    fraction = jnp.minimum(jnp.round((value - whole) * 2.0**32), 2.0**32 - 1)
    return whole.astype(jnp.int32), fraction.astype(jnp.uint32)
