"""The state of the filter, and its two starts: before any data, and after a sampled past.

Given the weights, all that the past says about the future is each cluster's statistics, its
*mass* (the chance that a walk ends in it), and which cluster came last. A particle keeps those in
a fixed number of *slots*. The mass of a cluster that has no slot counts towards opening a new one,
so the predictive law stays proper however long the sequence grows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp, softmax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Family, Summary, pool
from numpyro_betagos.gibbs.label_prior import NEVER
from numpyro_betagos.process.groups import group_logsumexp
from numpyro_betagos.process.labels import positions, unpadded
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.weights import Weights


class Particles(NamedTuple):
    """Weighted hypotheses about the clusters so far. All but ``position`` have an axis of them.

    Attributes:
        log_weight: The weight. The weights sum to one on average over the random numbers.
        log_mass: Each slot's mass; ``-inf`` if it is vacant.
        log_open: The chance that a walk ends in no slot.
        known: Each slot's statistics.
        tag: A name for each slot's cluster. A new one is named by the position that opened it.
        slot: That of the latest observation.
        run_length: How many of the latest observations share their cluster.
        forgotten: The sum of the masses that clusters had when they lost their slots.
        position: The number of observations so far.
    """

    log_weight: Array
    log_mass: Array
    log_open: Array
    known: Summary
    tag: Array
    slot: Array
    run_length: Array
    forgotten: Array
    position: Array

    @property
    def present(self) -> Summary:
        """The statistics of the latest observation's cluster."""
        return Summary(*(part[positions(self.slot), self.slot] for part in self.known))

    @property
    def present_tag(self) -> Array:
        """That cluster's name."""
        return self.tag[positions(self.slot), self.slot]

    def mean(self, values: Array) -> Array:
        """Return the weighted mean of something that each particle has, on the first axis."""
        weight = softmax(self.log_weight).reshape(-1, *(1,) * (values.ndim - 1))
        return jnp.sum(weight * values, 0, where=weight > 0)

    def at(self, index: Array) -> "Particles":
        """Return these particles, with their weights as they are."""
        own = jax.tree.map(lambda field: field[index], self[:-1])
        return Particles._make((*own, self.position))


def empty(like: Summary, *, num_particles: int, slots: int) -> Particles:
    """Return the state before any data. ``like`` is the summary of any one observation."""
    zero = jnp.zeros(num_particles)
    known = (jnp.broadcast_to(x, (num_particles, slots, x.shape[-1])) for x in like.emptied())
    return Particles(
        log_weight=zero - jnp.log(num_particles),
        log_mass=jnp.full((num_particles, slots), -jnp.inf, float),
        log_open=zero,
        known=Summary(*known),
        tag=jnp.zeros((num_particles, slots), jnp.int32),
        slot=zero.astype(jnp.int32),
        run_length=zero.astype(jnp.int32),
        forgotten=zero,
        position=jnp.int32(0),
    )


def resume(
    family: Family,
    data: Summary,
    cluster: Array,
    weights: Weights,
    length: ArrayLike,
    *,
    num_particles: int,
    slots: int,
) -> Particles:
    """Return particles that all start from one posterior draw of a past sequence.

    The last cluster and the heaviest of the others get the slots, and keep their numbers as tags.

    Args:
        family: The base.
        data: The statistics of the ``n`` observations.
        cluster: Their clusters, numbered below ``n``.
        weights: Their weights.
        length: Positions from here on are padding, which repeats the last cluster.
        num_particles: How many particles to make.
        slots: How many clusters each can hold.
    """
    real, end = unpadded(cluster, length), jnp.asarray(length, jnp.int32)
    weights = Weights(
        jnp.where(real, weights.log_pass, 0), jnp.where(real, weights.log_stop, NEVER)
    )
    log_mass, log_open = _masses(cluster, weights, max(len(cluster), slots))
    kept = lax.top_k(log_mass.at[cluster[-1]].set(jnp.inf), slots)[1]
    slot = jnp.full(len(log_mass), slots).at[kept].set(positions(kept))[cluster]
    log_lost = logsumexp(log_mass.at[kept].set(-jnp.inf))
    last_other = jnp.max(jnp.where(cluster == cluster[-1], -1, positions(cluster)))
    one = Particles(
        log_weight=-jnp.log(jnp.asarray(num_particles, float)),
        log_mass=log_mass[kept],
        log_open=jnp.logaddexp(log_open, log_lost),
        known=pool(family, data, jnp.where(real, slot, slots), slots),
        tag=kept,
        slot=jnp.int32(0),
        run_length=end - 1 - last_other,
        forgotten=jnp.exp(log_lost),
        position=end,
    )
    copies = jax.tree.map(lambda x: jnp.broadcast_to(x, (num_particles, *x.shape)), one)
    return copies._replace(position=end)


def _masses(cluster: Array, weights: Weights, count: int) -> tuple[Array, Array]:
    """Return the log mass of each cluster after the last position, and that of none."""
    log_pass, log_stop = (jnp.maximum(part, NEVER) for part in weights)
    log_kept = running_sum(log_pass, reverse=True, exclusive=True)
    return group_logsumexp(log_stop + log_kept, cluster, count), log_kept[0] + log_pass[0]
