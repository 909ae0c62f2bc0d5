"""Adding and removing lone members on a cluster's long links, with atoms and weights held fixed.

Under short memory, an observation that one long walk ends at and another starts from stays in its
cluster however badly it fits: the sweep could free it only by paying for a second walk beside its
own. Here such a *stone* trades places with a leaf that follows its neighbour, and the two walks
become one. For one cluster, every second position can do so independently, by a Gibbs update.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid

from numpyro_betagos.gibbs.links import Links
from numpyro_betagos.process.labels import is_root, positions
from numpyro_betagos.process.running import least_after
from numpyro_betagos.process.variates import open_uniforms


def redraw_stones(
    key: Array, labels: Array, cluster: Array, links: Links, k: Array, gain: Array
) -> tuple[Array, Array]:
    """Return new labels and clusters, in the paper's process. No cluster opens or closes.

    Args:
        key: A JAX random key.
        labels: The current labels.
        cluster: Each observation's cluster, under any naming.
        links: The prior.
        k: The cluster whose stones are redrawn.
        gain: Each observation's log likelihood in it, less that in the cluster just before.
    """
    size, index, beside = len(labels), positions(labels), jnp.roll(cluster, 1)
    parity, uniform = open_uniforms(key, (), (size,))
    is_member = links.real & (cluster == k)

    def nearest_links(is_member: Array) -> Array:
        before = jnp.roll(lax.cummax(jnp.where(is_member, index, -1)), 1).at[0].set(-1)
        return jnp.where(before < 0, index, before)

    is_chained = is_member & (labels == nearest_links(is_member))
    after = least_after(jnp.where(is_member, index, size), size)
    is_crossed = is_chained.at[after].get(mode="fill", fill_value=False)
    children = jnp.zeros_like(index).at[labels].add((links.real & ~is_root(labels)).astype("int32"))
    is_free = jnp.where(is_member, is_chained & (children == 1), labels == index - 1)
    is_free &= is_crossed & (is_member | (children == 0)) & (beside != k) & (index > 0)
    is_free &= index % 2 == (parity < 0.5)

    log_odds = gain + (links.log_stop - links.log_pass) - jnp.roll(links.log_stop, 1)
    joins = jnp.where(is_free, uniform < sigmoid(log_odds), is_member)
    relinked = jnp.where(is_free & ~joins, index - 1, labels)
    labels = jnp.where(joins & (is_free | is_chained), nearest_links(joins), relinked)
    cluster = jnp.where(is_free, jnp.where(joins, k, beside), cluster)
    return labels.astype(relinked.dtype), cluster.astype(beside.dtype)
