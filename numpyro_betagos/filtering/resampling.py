"""Choosing which of many weighted children go on.

Resampling in proportion to the weights drops the rare particle that has just changed cluster,
before the next observations can vouch for it. So children are chosen by the square roots of their
weights, and keep the rest. The optimal resampling of Fearnhead and Clifford (2003) is no more
accurate here: it never copies a particle, and copies are how the process's weights are explored.
"""

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.process.running_sums import running_sum


def resample(uniform: Array, log_weight: Array, count: int) -> tuple[Array, Array]:
    """Return ``count`` children, chosen systematically, and their new log weights.

    On average, the new weights of a child's copies sum to its share of the old weights.
    """
    log_root = (log_weight - log_weight.max()) / 2
    root = jnp.exp(log_root)
    edges = running_sum(root)
    spacing = edges[-1] / count
    chosen = jnp.searchsorted(edges, (jnp.arange(count) + uniform) * spacing)
    chosen = jnp.minimum(chosen, len(edges) - 1)
    return chosen, log_root[chosen] + jnp.log(spacing / jnp.sum(root * root))
