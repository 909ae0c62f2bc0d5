"""Where to offer change points. Any rates would be exact; good ones mix well."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Family, Summary, first_origin, log_predictive
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.running_sums import running_sum

_HIGHEST_RATE = 0.7
_NOTABLE = 3.0  # A log Bayes factor that noise seldom reaches.
_TEMPER = 0.5
_FEW_COLUMNS = 16


def candidate_rates(family: Family, data: Summary, expected: ArrayLike, uniform: Array) -> Array:
    """Return the chance of offering each gap, with about ``expected`` offers at most.

    The data on either side of each gap are compared over windows of one width, which ``uniform``
    picks. Gaps near a notable peak of that contrast are offered often, and all others seldom.
    """
    size, index = len(data.sums), positions(data.sums.T)
    level = jnp.floor(uniform * max(size.bit_length() - 2, 1)).astype(jnp.int32)
    width = 1 << level

    first = first_origin(data)
    origin = family.centre(Summary(first, family.restate(data, first).sum(0)))
    margin = size // 4 + 1
    sums = running_sum(family.restate(data, origin))
    sums = jnp.pad(jnp.pad(sums, ((margin + 1, 0), (0, 0))), ((0, margin), (0, 0)), "edge")
    # XLA vectorises a few columns only if it gets them one by one.
    parts = jnp.split(sums, sums.shape[1] if sums.shape[1] <= _FEW_COLUMNS else 1, 1)
    before, here, after = (
        jnp.hstack([lax.dynamic_slice_in_dim(part, margin + shift, size) for part in parts])
        for shift in (-width, 0, width)
    )
    left, right = Summary(origin, here - before), Summary(origin, after - here)
    contrast = log_predictive(family, left.emptied(), right) - log_predictive(family, left, right)
    contrast = jnp.where(jnp.isfinite(contrast), contrast, -_NOTABLE)

    block = index >> level
    peak = jax.ops.segment_max(contrast, block, size, indices_are_sorted=True)
    peak = lax.reduce_window(peak, -jnp.inf, lax.max, (3,), (1,), "SAME")[block]
    informed = jnp.exp(_TEMPER * (contrast - peak)) * jax.nn.sigmoid(peak - _NOTABLE)
    share = 2 * expected / 3
    informed *= share / jnp.maximum(informed.sum(), share)
    return jnp.minimum(informed + expected / (3 * size), _HIGHEST_RATE)
