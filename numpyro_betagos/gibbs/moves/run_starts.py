"""Moving the start of a run by one observation, with the atoms and the weights held fixed.

Under short memory a run starts with a long walk or an innovation. The sweep could move that start
only through a state that pays for two. Here observations ``i`` and ``i + 1`` trade the ways in
which they are linked: one starts the run, and the other follows its neighbour. If nothing else is
linked to ``i``, no other observation changes cluster, so every second position can be tried at
once, by Metropolis-Hastings.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, is_root, parents, positions
from numpyro_betagos.process.variates import open_uniform, streams

_ROUNDS = 6


def shift_starts(
    key: Array,
    labels: Array,
    cluster: Array,
    links: Links,
    log_likelihood: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Return the new labels and clusters of one sequence. No cluster opens, closes or is renamed.

    Args:
        key: A JAX random key.
        labels: The current labels.
        cluster: Each observation's cluster, under any naming.
        links: The prior.
        log_likelihood: Maps a cluster for each observation to that observation's log likelihood.
    """
    size, index = len(labels), positions(labels)
    movable = (index > 0) & (index + 1 < links.end)
    jumping = jnp.roll(links.jumping, -1) - links.jumping
    stopping = jnp.roll(links.log_stop, 1) - links.log_stop
    staying = stopping if links.log_stay is None else links.log_stay - jnp.roll(links.log_stay, -1)
    # A trade leaves every link that skips an observation pointing where it did.
    is_far = ~is_root(labels) & (parents(labels) < index - 1)
    far_children = jnp.zeros_like(index).at[parents(labels)].add(is_far.astype(index.dtype))
    movable &= far_children == 0

    keys = jnp.stack(streams(key, _ROUNDS))

    def try_shifts(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, cluster = state
        following = jnp.roll(labels, -1)
        follows = (labels == index - 1) | (labels == PERSISTENCE)
        is_followed = (following == index) | (following == PERSISTENCE)

        start, near = jnp.where(follows, following, labels), jnp.where(follows, labels, following)
        gain = jnp.where(start == INNOVATION, jumping, links.log_pass)
        gain += jnp.where(near == PERSISTENCE, staying, stopping)
        target = cluster.at[index + 2 * follows - 1].get(mode="clip")
        gain = jnp.where(follows, -gain, gain) + (log_likelihood(target) - log_likelihood(cluster))
        moves = movable & (index % 2 == turn % 2) & (follows != is_followed) & (start != index - 1)
        moves &= gain > jnp.log(open_uniform(keys[turn], (size,)))

        def at(place: Array, starts: Array) -> Array:
            followed = jnp.where(near == PERSISTENCE, near, place - 1)
            return jnp.where(starts, jnp.where(start >= index, place, start), followed)

        labels = jnp.where(moves, at(index, follows), labels).astype(labels.dtype)
        passed_on = at(index + 1, ~follows).astype(labels.dtype)
        # A scatter and a gather, because XLA would work everything out again for each shift.
        labels = labels.at[jnp.where(moves, index + 1, size)].set(passed_on, mode="drop")
        return labels, jnp.where(moves, target, cluster)

    has_runs = links.is_short if links.log_stay is None else True
    return lax.fori_loop(0, _ROUNDS * has_runs, try_shifts, (labels, cluster))
