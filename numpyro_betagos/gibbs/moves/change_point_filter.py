"""Exact sampling of the change points of short chains of pieces, by dynamic programming.

A run's weight is that of starting it and of continuing it, times the predictive likelihood of each
of its pieces given those before.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive
from numpyro_betagos.gibbs.loops.choice import (
    IMPOSSIBLE,
    Offer,
    choose_at_once,
    choose_in_turn,
    draw,
)
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.gibbs.loops.subtrees import subtree_sizes
from numpyro_betagos.process.forms import by_form, by_platform
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.parallel import fixed_point

LONGEST_CHAIN = 96  # in the parallel form


def draw_cuts(
    family: Family,
    pieces: Summary,
    log_odds: Array,
    free: Array,
    chained: Array,
    was_cut: Array,
    uniform: Array,
) -> Array:
    """Draw which pieces start a run. Each run has an atom of its own, integrated out.

    Args:
        family: The base.
        pieces: The summary of each piece.
        log_odds: The prior odds that a piece starts a run, rather than continuing one.
        free: Whether a piece may continue the run before it.
        chained: Whether a piece takes part at all. The answer for the others means nothing.
        was_cut: The answer for chains that are too long for the parallel form.
        uniform: An open uniform variate for each piece.
    """
    number = positions(free)
    place = jnp.where(chained, jnp.cumsum(chained) - 1, len(number))
    # Only the ratio of starting to continuing matters, so the larger is shifted to zero.
    starting, continuing = free * jnp.minimum(log_odds, 0), -jnp.maximum(log_odds, 0)
    steps = jnp.column_stack([starting, continuing, free, uniform, *pieces])
    steps = jnp.zeros_like(steps).at[place].set(steps, mode="drop")
    steps, origin, sums = jnp.split(steps, [4, 4 + pieces.origin.shape[1]], axis=1)
    count = jnp.sum(chained, dtype=jnp.int32)
    given = family, Summary(origin, sums), steps, count
    cut, rests = (
        part.at[place].get(mode="clip")
        for part in by_form(*given, serial=_in_turn, parallel=_at_once)
    )
    return jnp.where(rests, was_cut, cut)


def _in_turn(family: Family, pieces: Summary, steps: Array, count: Array) -> tuple[Array, Array]:
    run_start = by_platform(
        family,
        pieces,
        steps,
        count,
        cpu=partial(_filter, choose_in_turn),
        default=partial(_filter, choose_at_once),
    )

    def trace_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start = read(run_start, state[0] - 1)
        return start, write(state[1], start, jnp.bool_(True))

    start = count, positions(run_start) == 0
    _, cut = lax.while_loop(lambda state: state[0] > 0, trace_back, start)
    return cut, jnp.zeros_like(cut)


def _at_once(family: Family, pieces: Summary, steps: Array, count: Array) -> tuple[Array, Array]:
    """Weigh every run that ends at each piece, and sum over their combinations in all chains."""
    starting, continuing, free, uniform = steps.T
    number, extra = positions(free), jnp.arange(min(LONGEST_CHAIN, len(free)))
    first = lax.cummax(jnp.where(free > 0, 0, number))

    later = jnp.minimum(number[:, None] + extra, len(free) - 1)
    piece, origin = pieces.at(later), pieces.origin[:, None]
    sums = jnp.roll(family.restate(piece, origin), 1, 1).at[:, 0].set(0).cumsum(1)
    gains = log_predictive(family, Summary(origin, sums), piece)
    gains += jnp.where(extra > 0, continuing[later], starting[:, None])
    start = jnp.maximum(number[:, None] - extra, 0)
    runs = jnp.where(extra <= (number - first)[:, None], gains.cumsum(1)[start, extra], -jnp.inf)

    def weigh(log_totals: Array) -> Array:
        return jnp.where(free > 0, jnp.roll(log_totals, 1), 0)[start] + runs

    guess = jnp.full_like(free, -jnp.inf)
    log_totals, _ = fixed_point(lambda totals: logsumexp(weigh(totals), 1), guess, len(extra))
    run_start = number - jax.vmap(draw)(weigh(log_totals), uniform)[0]
    # The runs that are drawn end where the last piece's ancestors are, if each points to the
    # piece before its run.
    before = jnp.where(run_start > 0, run_start - 1, number)
    ends = subtree_sizes(before, number == count - 1) > 0
    lengths = jnp.zeros_like(first).at[first].add(1)
    return jnp.roll(ends, 1).at[0].set(True), lengths[first] > len(extra)


def _filter(
    choose: Callable[[Offer, Array, Array], tuple[Array, Array, Array]],
    family: Family,
    pieces: Summary,
    steps: Array,
    count: Array,
) -> Array:
    """For each piece, draw where its run starts, as if the run ended with it.

    Row ``k`` describes the run from piece ``k``: its log weight, and its sums about that piece's
    origin.
    """

    def extend(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, log_total, rows, run_start = state
        _, continuing, free, uniform = read(steps, j)
        piece, shift = Summary(*(read(part, j) for part in pieces)), continuing - log_total

        def update(k: Array, row: Array) -> Array:
            run = Summary(read(pieces.origin, k), row[1:])
            gain = jnp.where(k < j, shift, 0) + log_predictive(family, run, piece)
            return row + jnp.append(gain, family.restate(piece, run.origin))

        def weigh(k: Array, row: Array) -> tuple[Array, Array]:
            return row[0], jnp.ones_like(shift)

        first, nothing = jnp.where(free > 0, first, j), jnp.full_like(shift, IMPOSSIBLE)
        start, log_total, rows = choose(
            Offer(first, j + 1, update, weigh, j, nothing), rows, uniform
        )
        return first, log_total, rows, write(run_start, j, start)

    rows = jnp.column_stack([steps[:, 0], jnp.zeros_like(pieces.sums)])
    start: tuple[Array, ...] = (jnp.int32(0), jnp.zeros(()), rows, jnp.zeros(len(steps), jnp.int32))
    return native_loop(count, extend, start)[-1]
