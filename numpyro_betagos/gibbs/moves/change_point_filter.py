"""Exact sampling of the change points of a short chain of pieces, by dynamic programming."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive
from numpyro_betagos.gibbs.loops.choice import IMPOSSIBLE, Offer, choose_at_once, choose_in_turn
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.process.labels import positions


def draw_cuts(
    family: Family, pieces: Summary, log_odds: Array, free: Array, chained: Array, uniform: Array
) -> Array:
    """Draw which pieces start a run. Each run has an atom of its own, integrated out.

    Args:
        family: The base.
        pieces: The summary of each piece.
        log_odds: The prior odds that a piece starts a run, rather than continuing one.
        free: Whether a piece may continue the run before it.
        chained: Whether a piece takes part at all. The answer for the others means nothing.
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
    run_start = lax.platform_dependent(
        family,
        Summary(origin, sums),
        steps,
        count,
        cpu=partial(_filter, choose_in_turn),
        default=partial(_filter, choose_at_once),
    )

    def trace_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start = read(run_start, state[0] - 1)
        return start, write(state[1], start, jnp.bool_(True))

    _, cut = lax.while_loop(lambda state: state[0] > 0, trace_back, (count, number == 0))
    return cut.at[place].get(mode="clip")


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
