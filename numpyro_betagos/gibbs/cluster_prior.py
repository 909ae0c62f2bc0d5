"""The prior of the clusters with the labels summed out.

The *mass* of a cluster at ``i`` is the probability that a walk from ``i`` ends in it. Every
position multiplies all masses by its weight, and adds the rest to that of its own cluster. Here a
cluster's row holds its log mass when it last gained a member, and a clock that says how far all
masses have decayed, so that a visit takes constant time. :class:`Grouped` finds them all at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.label_prior import NEVER, Links
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.parallel import grouped_order, prefix_scan

_WALL = -1e5  # A smaller log weight would take the clock's digits, so it stops every walk.
# Columns of a row: the log mass after and before the latest member joined, and the time after.
AFTER, BEFORE, _TIME = 0, 1, slice(2, 5)


def clock(links: Links) -> Array:
    """Return, before each position and after the last, the walls so far and the log decay.

    The decay is a sum of two floats, so that its differences are accurate at any length.
    """

    log_pass = jnp.append(0, links.log_pass)
    walls, steps = (log_pass < _WALL).astype(float), jnp.where(log_pass < _WALL, 0, log_pass)
    ticks: tuple[Array, ...] = walls, steps, jnp.zeros_like(steps)

    def add(time: tuple[Array, ...], tick: tuple[Array, ...]) -> tuple[Array, ...]:
        total = time[1] + tick[1]
        taken = total - time[1]
        lost = (time[1] - (total - taken)) + (tick[1] - taken) + (time[2] + tick[2])
        return time[0] + tick[0], total + lost, lost - ((total + lost) - total)

    def advance(time: tuple[Array, ...], tick: tuple[Array, ...]) -> tuple[tuple, Array]:
        time = add(time, tick)
        return time, jnp.stack(time)

    return by_form(
        serial=lambda: lax.scan(advance, tuple(jnp.zeros(3, steps.dtype)), ticks)[1],
        parallel=lambda: jnp.stack(prefix_scan(add, ticks), 1),
    )


def log_decay(start: Array, stop: Array) -> Array:
    """Return the log probability that a walk passes all between two of the clock's times."""
    since = stop - start
    return jnp.where(since[..., 0] > 0, NEVER, since[..., 1] + since[..., 2])


class Grouped(NamedTuple):
    """The observations in order within groups, none of which splits a cluster.

    Attributes:
        order: Their positions. Every other field is in this order.
        log_kept: How far masses decay from one member to the next; ``-inf`` at a group's first.
        log_gained: What is left by then of the mass that the earlier one brought.
    """

    order: Array
    log_kept: Array
    log_gained: Array

    @classmethod
    def of(cls, order: Array, group: Array, links: Links, times: Array) -> "Grouped":
        last = jnp.roll(order, 1)
        follows = (group[last] == group[order]) & (last < order)
        between = jnp.where(follows, log_decay(times[last + 1], times[order]), -jnp.inf)
        return cls(order, links.log_pass[last] + between, links.log_stop[last] + between)

    @property
    def rank(self) -> Array:
        """Each position's place in the order."""
        return jnp.zeros_like(self.order).at[self.order].set(positions(self.order))

    def masses(self, column: Array, width: int) -> Array:
        """Return the log mass of each of a group's ``width`` clusters, just before each member.

        ``column`` says, by position, to which of them an observation belongs.
        """

        def combine(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
            return early[0] + late[0], jnp.logaddexp(early[1] + late[0], late[1])

        gains = column[jnp.roll(self.order, 1), None] == jnp.arange(width)
        gained = jnp.where(gains, self.log_gained[:, None], -jnp.inf)
        return prefix_scan(combine, (self.log_kept[:, None], gained))[1]


def no_masses(count: int) -> Array:
    """Return the rows of clusters that have not opened."""
    return jnp.zeros((count, 5)).at[:, AFTER].set(-jnp.inf)


def mass_at(row: Array, time: Array) -> Array:
    """Return the log mass of the clusters with these rows; ``-inf`` if they have not opened."""
    return row[..., AFTER] + log_decay(row[..., _TIME], time)


def join(rows: Array, k: Array, i: Array, links: Links, times: Array) -> Array:
    """Return the rows after observation ``i`` joins cluster ``k``."""
    before = mass_at(read(rows, k), read(times, i))
    after = _joined(before, read(links.log_pass, i), read(links.log_stop, i))
    return write(rows, k, jnp.concatenate([after[None], before[None], read(times, i + 1)]))


@per_sequence
def own_masses(cluster: Array, links: Links, *, count: int) -> Array:
    """Return the log mass of each observation's cluster, in columns ``AFTER`` and ``BEFORE``."""
    times = clock(links)

    def visit(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = join(state[0], read(cluster, i), i, links, times)
        return rows, write(state[1], i, read(rows, read(cluster, i))[:2])

    def serial() -> Array:
        start = no_masses(count), jnp.zeros((len(cluster), 2))
        return native_loop(len(cluster), visit, start)[1]

    def parallel() -> Array:
        members = Grouped.of(grouped_order(cluster, count), cluster, links, times)
        before = members.masses(0 * cluster, 1)[members.rank, 0]
        return jnp.stack([_joined(before, links.log_pass, links.log_stop), before], 1)

    return by_form(serial=serial, parallel=parallel)


def log_prior_terms(cluster: Array, links: Links, count: int) -> Array:
    """Return each observation's log weight of being in its cluster, given those before it."""
    mass = own_masses(cluster.astype(jnp.int32), links, count=count)[:, BEFORE]
    log_weight = log_choosing(
        mass, cluster == jnp.roll(cluster, 1), links.log_stay, links.opening()[0]
    )
    return jnp.where(links.real, log_weight, 0)


def log_choosing(mass: Array, is_last: Array, log_stay: Array | None, log_open: Array) -> Array:
    """Return the log weight of choosing a cluster, which may be that of the observation before."""
    joining = mass if log_stay is None else jnp.where(is_last, jnp.logaddexp(mass, log_stay), mass)
    return jnp.where(mass == -jnp.inf, log_open, joining)


def _joined(before: Array, log_pass: Array, log_stop: Array) -> Array:
    return jnp.logaddexp(before + log_pass, log_stop)
