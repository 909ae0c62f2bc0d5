"""A block update that relinks many runs at once, with the atoms and the weights held fixed.

The sequence is cut into windows at random. In each, the observations that later labels point to
keep their clusters, so nothing beyond the window depends on the rest. With the window's labels
summed out, its clusters are nearly a hidden Markov model: the masses are about those that the
window starts with. That model proposes all of them by forward filtering and backward sampling, and
Metropolis-Hastings corrects for the true masses. The likelihood, which may couple neighbours, is
exact in the proposal and cancels. No cluster opens or closes, but its first member may change.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from numpyro_betagos.gibbs import masses
from numpyro_betagos.gibbs.links import NEVER, Links
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.loops.serial import in_turn_on_cpu, native_loop, read, write
from numpyro_betagos.gibbs.menus import Menus
from numpyro_betagos.gibbs.moves.table_sweep import bounded
from numpyro_betagos.gibbs.partners import draw_labels
from numpyro_betagos.process.labels import parents, positions
from numpyro_betagos.process.running import running_sum
from numpyro_betagos.process.variates import open_uniforms, streams

_SHORTEST, _LONGEST = 16, 256  # mean lengths of the windows
_RECENT = 4  # The proposal takes this many observations to be in the latest one's cluster.
_FLOOR = 1e-30


class _Setting(NamedTuple):
    """What the windows read, by position. ``allowed`` is 0 or ``NEVER`` for each option."""

    links: Links
    old: Array
    table: Array
    allowed: Array
    times: Array
    log_open: Array
    uniform: Array


@in_turn_on_cpu
def redraw_windows(
    key: Array, labels: Array, links: Links, menus: Menus, table: Array
) -> tuple[Array, Menus]:
    """Return new labels, and the menus with each observation's new slot.

    Args:
        key: A JAX random key.
        labels: The current labels.
        links: The prior.
        menus: What each observation can choose from.
        table: The log likelihood ``table[i, a, b]`` of observation ``i`` with option ``b``, after
            option ``a`` of the one before. The middle axis has size one if that does not matter.
    """
    size, index, slots = len(labels), positions(labels), menus.columns.size
    window_key, labels_key = streams(key, 2)
    scale, cutting, uniform, accept = open_uniforms(window_key, (), *3 * [(size,)])
    mean_length = jnp.minimum(_SHORTEST * (_LONGEST / _SHORTEST) ** scale, links.end)
    is_last = links.real & ((cutting * mean_length < 1) | (index == links.end - 1))
    window = running_sum(is_last, exclusive=True)
    ends = jnp.zeros_like(index).at[jnp.where(is_last, window, size)].set(index + 1, mode="drop")
    allowed = _allowed(labels, links.real, menus, window, is_last)
    times, log_open = masses.clock(links), links.opening()[0]
    given = _Setting(links, menus.slot, bounded(table), allowed, times, log_open, uniform)

    def update(w: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        start, rows, slot, beliefs, steps = state
        span = start, read(ends, w)
        beliefs, steps = _filter(given, span, rows, slot, beliefs, steps)
        slot = _trace_back(given, span, slot, beliefs, steps)
        log_ratio, new_rows, old_rows = _correct(given, span, rows, slot, steps)
        accepted = log_ratio > jnp.log(read(accept, w))

        def restore(i: Array, slot: Array) -> Array:
            return write(slot, i, read(given.old, i))

        slot = lax.fori_loop(jnp.where(accepted, span[1], start), span[1], restore, slot)
        return span[1], jnp.where(accepted, new_rows, old_rows), slot, beliefs, steps

    buffers = jnp.zeros((size, menus.size)), jnp.zeros((size, menus.size + 1))
    start = (jnp.int32(0), masses.no_masses(slots), menus.slot, *buffers)
    slot = native_loop(is_last.sum(), update, start)[2]
    slot = jnp.where(links.real, slot, slot[links.end - 1])
    labels = draw_labels(labels_key, slot, links, slots).astype(labels.dtype)
    return labels, menus._replace(slot=slot)


def _allowed(labels: Array, real: Array, menus: Menus, window: Array, is_last: Array) -> Array:
    size, index, slot, slots = len(labels), positions(labels), menus.slot, menus.columns.size
    crosses = real & (window[parents(labels)] < window)
    pinned = is_last.at[jnp.where(crosses, parents(labels), size)].set(True, mode="drop")
    # A cluster with no pinned member could vanish, so it keeps its root.
    is_held = jnp.zeros(slots, bool).at[slot].max(pinned)
    root = jax.ops.segment_min(index, slot, slots)
    pinned |= (root[slot] == index) & ~is_held[slot]
    first_window = jnp.where(root < size, window.at[root].get(mode="clip"), size)

    def by_option(values: Array) -> Array:
        return values.reshape(menus.columns.shape)[slot // menus.size]

    is_open = by_option(first_window) <= window[:, None]
    is_open &= by_option(jnp.where(is_held, 0, root)) <= index[:, None]
    is_own = jnp.arange(menus.size) == slot[:, None] % menus.size
    return jnp.where(is_own | is_open & ~pinned[:, None], 0.0, NEVER)


def _filter(
    given: _Setting, span: tuple[Array, Array], rows: Array, slot: Array, *buffers: Array
) -> tuple[Array, ...]:
    """Fill in each position's log belief, and the proposal's weights: to move, and then to stay."""
    links, size, start = given.links, given.allowed.shape[1], span[0]

    def advance(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        belief, log_decay, beliefs, steps = state
        group = read(given.old, i) // size
        mass = masses.mass_at(read(rows.reshape(-1, size, 5), group), read(given.times, start))
        # The window's own members hold the mass that those before it have lost.
        recent = read(given.times, i) - read(given.times, jnp.maximum(i - _RECENT, start))
        decay, rest = jnp.exp(log_decay), jnp.exp(jnp.where(recent[0] > 0, NEVER, recent[1:].sum()))
        inner = jnp.maximum(rest - decay, 0)
        move = jnp.where(
            mass == -jnp.inf,
            jnp.exp(read(given.log_open, i)) + 0.3 * inner,
            jnp.exp(mass) * (decay + 0.9 * inner) + 0.01 * inner,
        )
        stay = jnp.maximum(1 - rest, 0)
        stay += 0 if links.log_stay is None else jnp.exp(read(links.log_stay, i))
        stay = jnp.where(read(given.old, i - 1) // size == group, stay, 0)
        steps = write(steps, i, jnp.append(move + _FLOOR, stay))

        log_step, table = jnp.log(read(steps, i)), read(given.table, i)
        if len(table) == 1:
            moving, staying = logsumexp(belief) + table[0], belief + table[0]
        else:
            moving = logsumexp(belief[:, None] + table, 0)
            staying = belief + jnp.where(jnp.eye(size, dtype=bool), table, 0).sum(0)
        belief = jnp.logaddexp(moving + log_step[:-1], staying + log_step[-1])
        belief += read(given.allowed, i)
        beliefs = write(beliefs, i, belief - belief.max())
        return read(beliefs, i), log_decay + read(links.log_pass, i), beliefs, steps

    before = jnp.where(jnp.arange(size) == read(slot, start - 1) % size, 0.0, NEVER)
    return lax.fori_loop(*span, advance, (before, jnp.zeros(()), *buffers))[2:]


def _trace_back(
    given: _Setting, span: tuple[Array, Array], slot: Array, beliefs: Array, steps: Array
) -> Array:
    size, (start, stop) = beliefs.shape[1], span

    def choose(back: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (later, slot), i = state, stop - 1 - back
        step = read(steps, i + 1, later) + (jnp.arange(size) == later) * read(steps, i + 1, size)
        fit = lax.dynamic_index_in_dim(read(given.table, i + 1), later, 1, keepdims=False)
        fit = fit if len(fit) > 1 else 0
        option, _ = draw(read(beliefs, i) + jnp.log(step) + fit, read(given.uniform, i))
        return option, write(slot, i, read(given.old, i) // size * size + option)

    return lax.fori_loop(
        jnp.int32(1), stop - start, choose, (read(given.old, stop - 1) % size, slot)
    )[1]


def _correct(
    given: _Setting, span: tuple[Array, Array], rows: Array, slot: Array, steps: Array
) -> tuple[Array, ...]:
    """Return the log acceptance ratio, and the masses after the new path and after the old."""
    links, size = given.links, given.allowed.shape[1]

    def visit(i: Array, rows: Array, path: Array) -> tuple[Array, Array]:
        k = read(path, i)
        same = k == read(path, i - 1)
        rows = masses.join(rows, k, i, links, given.times)
        true = mass = read(rows, k, masses.BEFORE)
        if links.log_stay is not None:
            true = jnp.where(same, jnp.logaddexp(mass, read(links.log_stay, i)), mass)
        true = jnp.where(mass == -jnp.inf, read(given.log_open, i), true)
        return true - jnp.log(read(steps, i, k % size) + same * read(steps, i, size)), rows

    def compare(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        (new, new_rows), (old, old_rows) = visit(i, state[1], slot), visit(i, state[2], given.old)
        return state[0] + (new - old), new_rows, old_rows

    return lax.fori_loop(*span, compare, (jnp.zeros(()), rows, rows))
