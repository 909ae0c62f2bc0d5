"""The prior of the clusters with the labels summed out.

The *mass* of a cluster at ``i`` is the probability that a walk from ``i`` ends in it. Every
position multiplies all masses by its weight, and adds the rest to that of its own cluster. Here a
cluster's row holds its log mass when it last gained a member, and a clock that says how far all
masses have decayed, so that a visit takes constant time.
"""

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.links import NEVER, Links
from numpyro_betagos.gibbs.loops.serial import in_turn_on_cpu, native_loop, read, write

_WALL = -1e5  # A smaller log weight would take the clock's digits, so it stops every walk.
# Columns of a row: the log mass after and before the latest member joined, and the time after.
AFTER, BEFORE, _TIME = 0, 1, slice(2, 5)


def clock(links: Links) -> Array:
    """Return, before each position and after the last, the walls so far and the log decay.

    The decay is a sum of two floats, so that its differences are accurate at any length.
    """

    def tick(time: tuple[Array, ...], log_pass: Array) -> tuple[tuple[Array, ...], Array]:
        walls, total, lost = time
        step = jnp.where(log_pass < _WALL, 0, log_pass) + lost
        later = walls + (log_pass < _WALL), total + step, step - ((total + step) - total)
        return later, jnp.stack(time)

    return lax.scan(tick, tuple(jnp.zeros(3, links.log_pass.dtype)), jnp.append(links.log_pass, 0))[
        1
    ]


def no_masses(count: int) -> Array:
    """Return the rows of clusters that have not opened."""
    return jnp.zeros((count, 5)).at[:, AFTER].set(-jnp.inf)


def mass_at(row: Array, time: Array) -> Array:
    """Return the log mass of the clusters with these rows; ``-inf`` if they have not opened."""
    since = time - row[..., _TIME]
    decay = jnp.where(since[..., 0] > 0, NEVER, since[..., 1] + since[..., 2])
    return row[..., AFTER] + decay


def join(rows: Array, k: Array, i: Array, links: Links, times: Array) -> Array:
    """Return the rows after observation ``i`` joins cluster ``k``."""
    before = mass_at(read(rows, k), read(times, i))
    after = jnp.logaddexp(before + read(links.log_pass, i), read(links.log_stop, i))
    return write(rows, k, jnp.concatenate([after[None], before[None], read(times, i + 1)]))


@in_turn_on_cpu
def own_masses(cluster: Array, links: Links, *, count: int) -> Array:
    """Return the log mass of each observation's cluster, in columns ``AFTER`` and ``BEFORE``."""
    times = clock(links)

    def visit(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = join(state[0], read(cluster, i), i, links, times)
        return rows, write(state[1], i, read(rows, read(cluster, i))[:2])

    return native_loop(len(cluster), visit, (no_masses(count), jnp.zeros((len(cluster), 2))))[1]


def log_prior_terms(cluster: Array, links: Links, count: int) -> Array:
    """Return each observation's log weight of being in its cluster, given those before it."""
    mass = own_masses(cluster.astype(jnp.int32), links, count=count)[:, BEFORE]
    joining = jnp.where(cluster == jnp.roll(cluster, 1), links.or_staying(mass)[0], mass)
    return jnp.where(links.real, jnp.where(mass == -jnp.inf, links.opening()[0], joining), 0)
