"""The hidden Markov model that proposes a window's clusters, one position at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from numpyro_betagos.gibbs.cluster_prior import log_choosing, log_decay
from numpyro_betagos.gibbs.label_prior import NEVER, Links
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.loops.serial import read

_RECENT = 4  # The proposal takes this many observations to be in the latest one's cluster.
_FLOOR = 1e-30


class Proposal(NamedTuple):
    """What the windows read, by position.

    Attributes:
        links: The prior.
        old: The present slots.
        table: The log likelihood of each option, perhaps after each option of the one before.
        allowed: 0 or ``NEVER`` for each option.
        times: The masses' clock.
        log_open: The log weight of opening a cluster.
        uniform: Open uniform variates, for drawing the options.
    """

    links: Links
    old: Array
    table: Array
    allowed: Array
    times: Array
    log_open: Array
    uniform: Array

    @property
    def size(self) -> int:
        return self.allowed.shape[1]

    def weights(self, i: Array, start: Array, mass: Array) -> Array:
        """Return the weights of moving to each option, and then that of staying.

        ``mass`` has the options' log masses at the ``start`` of the window.
        """
        decay, rest = (
            jnp.exp(log_decay(read(self.times, since), read(self.times, i)))
            for since in (start, jnp.maximum(i - _RECENT, start))
        )
        # The window's own members hold the mass that those before it have lost.
        inner = jnp.maximum(rest - decay, 0)
        move = jnp.where(
            mass == -jnp.inf,
            jnp.exp(read(self.log_open, i)) + 0.3 * inner,
            jnp.exp(mass) * (decay + 0.9 * inner) + 0.01 * inner,
        )
        stay = jnp.maximum(1 - rest, 0)
        if self.links.log_stay is not None:
            stay += jnp.minimum(jnp.exp(read(self.links.log_stay, i)), 1 / _FLOOR)
        same_menu = (
            read(self.old, jnp.maximum(i - 1, 0)) // self.size == read(self.old, i) // self.size
        )
        return jnp.append(move + _FLOOR, jnp.where(same_menu, stay, 0))

    def first_belief(self, start: Array) -> Array:
        """Return the log belief about the observation before a window, which is pinned."""
        before = read(self.old, jnp.maximum(start - 1, 0)) % self.size
        return jnp.where(jnp.arange(self.size) == before, 0.0, NEVER)

    def next_belief(self, i: Array, belief: Array, weights: Array) -> Array:
        log_weights, table = jnp.log(weights), read(self.table, i)
        if len(table) == 1:
            moving, staying = logsumexp(belief) + table[0], belief + table[0]
        else:
            moving = logsumexp(belief[:, None] + table, 0)
            staying = belief + jnp.where(jnp.eye(self.size, dtype=bool), table, 0).sum(0)
        belief = jnp.logaddexp(moving + log_weights[:-1], staying + log_weights[-1])
        belief += read(self.allowed, i)
        return belief - belief.max()

    def draw(self, i: Array, belief: Array, later: Array, weights: Array) -> Array:
        """Draw an option, given the next position's option and the ``weights`` of all positions."""
        after = jnp.minimum(i + 1, len(weights) - 1)
        step = read(weights, after, later)
        step += (jnp.arange(self.size) == later) * read(weights, after, self.size)
        if self.table.shape[1] > 1:
            belief += lax.dynamic_index_in_dim(read(self.table, after), later, 1, keepdims=False)
        return draw(belief + jnp.log(step), read(self.uniform, i))[0]

    def excess(self, i: Array, path: Array, mass: Array, weights: Array) -> Array:
        """Return the log ratio of the true weight of ``path[i]``, with this mass, to ours."""
        slot = read(path, i)
        same = slot == read(path, jnp.maximum(i - 1, 0))
        log_stay = None if self.links.log_stay is None else read(self.links.log_stay, i)
        proposed = read(weights, i, slot % self.size) + same * read(weights, i, self.size)
        return log_choosing(mass, same, log_stay, read(self.log_open, i)) - jnp.log(proposed)
