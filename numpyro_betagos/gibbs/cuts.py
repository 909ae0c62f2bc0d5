"""Exact sampling of the change points of a short chain of pieces, by dynamic programming."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.choice import IMPOSSIBLE, Offer, choose_at_once, choose_in_turn
from numpyro_betagos.gibbs.evidence import Evidence, predictive
from numpyro_betagos.gibbs.serial import read, read_row, write, write_row
from numpyro_betagos.process.labels import positions


def draw_cuts(
    pieces: Evidence, log_odds: Array, free: Array, chained: Array, uniform: Array
) -> Array:
    """Draw which pieces start a run. Each run has a standard Normal atom, integrated out.

    Args:
        pieces: The evidence in each piece.
        log_odds: The prior odds that a piece starts a run, rather than continuing one.
        free: Whether a piece may continue the run before it.
        chained: Whether a piece takes part at all. The answer for the others means nothing.
        uniform: An open uniform variate for each piece.
    """
    number = positions(free)
    place = jnp.where(chained, jnp.cumsum(chained) - 1, len(number))
    # Only the ratio of starting to continuing matters, so the larger is shifted to zero.
    starting, continuing = free * jnp.minimum(log_odds, 0), -jnp.maximum(log_odds, 0)
    steps = jnp.stack([*pieces, starting, continuing, free, uniform], axis=1)
    steps = jnp.zeros_like(steps).at[place].set(steps, mode="drop")
    count = jnp.sum(chained, dtype=jnp.int32)
    run_start = lax.platform_dependent(
        steps, count, cpu=partial(_filter, choose_in_turn), default=partial(_filter, choose_at_once)
    )

    def trace_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start = read(run_start, state[0] - 1)
        return start, write(state[1], start, jnp.bool_(True))

    _, cut = lax.while_loop(lambda state: state[0] > 0, trace_back, (count, number == 0))
    return cut.at[place].get(mode="clip")


def _filter(
    choose: Callable[[Offer, Array, Array], tuple[Array, Array, Array]], steps: Array, count: Array
) -> Array:
    """For each piece, draw where its run starts, as if the run ended with it.

    Row ``k`` describes the run from piece ``k``: its log weight, and its atom's precision and mean.
    """

    def extend(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, log_total, rows, run_start = state
        value, precision, starting, continuing, free, uniform = read_row(steps, j)
        rows = write_row(rows, j, [starting])
        shift = continuing - log_total

        def update(k: Array, row: list[Array]) -> list[Array]:
            log_weight, known, mean = row
            score, factor = predictive(known, precision, value - mean)
            log_weight += jnp.where(k < j, shift, 0) + score + jnp.log(factor)
            known += precision
            return [log_weight, known, mean + (value - mean) * (precision / known)]

        first, nothing = jnp.where(free > 0, first, j), jnp.full_like(shift, IMPOSSIBLE)
        offer = Offer(first, j + 1, update, lambda row: (row[0], jnp.ones_like(shift)), j, nothing)
        start, log_total, rows = choose(offer, rows, uniform)
        return first, log_total, rows, write(run_start, j, start)

    zero, rows = jnp.int32(0), jnp.zeros((len(steps), 3)).at[:, 1].set(1)
    start = (zero, jnp.zeros(()), rows, jnp.zeros(len(steps), jnp.int32))
    return lax.fori_loop(zero, count, extend, start)[-1]
