"""Where to offer change points. Any rates would be exact; good ones mix well."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.evidence import Evidence
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.running import running_sum

_HIGHEST_RATE = 0.7
_NOTABLE = 7.0  # A log likelihood ratio that noise seldom reaches.
_TEMPER = 0.5


def candidate_rates(evidence: Evidence, expected: int, uniform: Array) -> Array:
    """Return the chance of offering each gap, with about ``expected`` offers at most.

    The means on either side of each gap are compared over windows of one width, which ``uniform``
    picks. Gaps near a notable peak of that contrast are offered often, and all others seldom.
    """
    value, precision = evidence
    size, index = len(value), positions(value)
    level = jnp.floor(uniform * max(size.bit_length() - 2, 1)).astype(jnp.int32)
    width = 1 << level

    centre = jnp.sum(precision * value) / (jnp.sum(precision) + 1)
    sums = running_sum(jnp.stack([precision, precision * (value - centre)], axis=1))
    margin = size // 4 + 1
    sums = jnp.pad(jnp.pad(sums.T, ((0, 0), (margin + 1, 0))), ((0, 0), (0, margin)), "edge")
    before, here, after = (
        [lax.dynamic_slice_in_dim(part, margin + shift, size) for part in sums]
        for shift in (-width, 0, width)
    )
    left = [here[0] - before[0], here[1] - before[1]]
    right = [after[0] - here[0], after[1] - here[1]]
    cross = left[1] * right[0] - right[1] * left[0]
    contrast = 0.5 * (cross / left[0]) * (cross / right[0]) / (left[0] + right[0])
    contrast = jnp.where(jnp.isfinite(contrast) & (contrast > 0), contrast, 0)

    block = index >> level
    peak = jax.ops.segment_max(contrast, block, size, indices_are_sorted=True)
    peak = lax.reduce_window(peak, -jnp.inf, lax.max, (3,), (1,), "SAME")[block]
    informed = jnp.exp(_TEMPER * (contrast - peak)) * jax.nn.sigmoid(peak - _NOTABLE)
    share = 2 * expected / 3
    informed *= share / jnp.maximum(informed.sum(), share)
    return jnp.minimum(informed + expected / (3 * size), _HIGHEST_RATE)
