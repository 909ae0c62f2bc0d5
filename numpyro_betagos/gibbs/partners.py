"""From clusters to labels: the partner within a cluster, and the two ways to open one."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.serial import read, write
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.running import running_sum
from numpyro_betagos.process.walk import walk_back


def opening_odds(log_pass: Array, innovation: ArrayLike) -> tuple[Array, Array]:
    """Return the log weight of opening a cluster at each position, and innovation's share of it.

    The weight is relative to the chance of walking, which all the other options share.
    """
    log_walk = running_sum(log_pass, exclusive=True)
    log_jump = jnp.log(innovation) - jnp.log1p(-jnp.asarray(innovation))
    log_jump = jnp.where(positions(log_pass) > 0, log_jump, -jnp.inf)
    log_open = jnp.logaddexp(log_walk, log_jump)
    return log_open, jnp.exp(log_jump - log_open)


def draw_partners(cluster: Array, log_share: Array, uniform: Array, num_clusters: int) -> Array:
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
