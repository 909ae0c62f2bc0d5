"""From clusters back to labels, which are independent given the clusters and the weights."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.links import Links
from numpyro_betagos.gibbs.loops.serial import read, write
from numpyro_betagos.gibbs.masses import AFTER, own_masses
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, positions
from numpyro_betagos.process.variates import open_uniforms
from numpyro_betagos.process.walk import walk_back


def draw_labels(
    key: Array, cluster: Array, links: Links, count: int, log_mass: Array | None = None
) -> Array:
    """Draw labels that give ``cluster``.

    Args:
        key: A JAX random key.
        cluster: Each observation's cluster, under any naming below ``count``.
        links: The prior.
        count: A bound on the number of clusters.
        log_mass: That of each observation's cluster just after it joins, if it is at hand.
    """
    index = positions(cluster)
    partner_uniform, kind_uniform = open_uniforms(key, cluster.shape, cluster.shape)
    if log_mass is None:
        log_mass = own_masses(cluster, links, count=count)[:, AFTER]
    labels = _draw_partners(cluster, links.log_stop - log_mass, partner_uniform, count)
    if links.log_stay is not None:
        stays = kind_uniform < links.or_staying(jnp.roll(log_mass, 1))[1]
        labels = jnp.where(stays & (cluster == jnp.roll(cluster, 1)), PERSISTENCE, labels)
    opens = jax.ops.segment_min(index, cluster, count)[cluster] == index
    own = jnp.where(kind_uniform < links.opening()[1], INNOVATION, index)
    return jnp.where(links.real, jnp.where(opens, own, labels), index - 1)


def _draw_partners(cluster: Array, log_share: Array, uniform: Array, num_clusters: int) -> Array:
    """Draw each observation's partner, by walking back over the members of its cluster.

    Args:
        cluster: Each observation's cluster, below ``num_clusters``.
        log_share: The log of the observation's share of its cluster's mass, just after it joins.
        uniform: Open uniform variates.
        num_clusters: A bound on the number of clusters.
    """
    sizes = jnp.zeros(num_clusters, jnp.int32).at[cluster].add(1, mode="promise_in_bounds")

    # A walk that ends in a cluster stops at each member it reaches with that member's share.
    hazard = -jnp.log(-jnp.expm1(jnp.minimum(log_share, 0)))

    def file(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        last, order, hazards = state
        k = read(cluster, i)
        last = write(last, k, read(last, k) + 1)
        place = read(last, k)
        return last, write(order, place, i), write(hazards, place, read(hazard, i))

    before = jnp.cumsum(sizes, dtype=jnp.int32) - sizes - 1
    start = (before, jnp.zeros_like(cluster), jnp.zeros_like(hazard))
    _, order, hazards = lax.fori_loop(jnp.int32(0), jnp.int32(len(cluster)), file, start)
    partner = order[walk_back(hazards, uniform)]
    return jnp.zeros_like(order).at[order].set(partner, mode="promise_in_bounds")
