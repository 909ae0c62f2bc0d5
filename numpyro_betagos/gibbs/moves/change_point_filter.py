"""Exact sampling of the change points of short chains of pieces, by dynamic programming.

A run's weight is that of starting it and of continuing it, times the predictive likelihood of each
of its pieces given those before.
"""

from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive
from numpyro_betagos.gibbs.loops.choice import IMPOSSIBLE, draw
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.gibbs.loops.subtrees import subtree_sizes
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.loop_forms import by_form, by_platform
from numpyro_betagos.process.parallel import fixed_point

_CPU_LANES, _ACCELERATOR_LANES = 8, 256  # runs that the serial form weighs at a time


class RunLikelihood(Protocol):
    """The marginal likelihood of runs: a tree of arrays. Pieces and runs are vectors."""

    def empty(self, pieces: Array) -> Array:
        """Return a row for each piece: the run that starts there and holds nothing yet."""

    def extend(self, runs: Array, piece: Array) -> tuple[Array, Array]:
        """Add a piece to each column of ``runs``. Return the gains in log weight, and the runs."""

    def gains(self, pieces: Array, later: Array) -> Array:
        """Return the gains, as the run from each piece takes in those in its row of ``later``."""


class FamilyRuns(NamedTuple):
    """Runs with an atom each. Pieces and runs are summaries, and a run keeps its first origin."""

    family: Family
    no_origin: Array

    @classmethod
    def of(cls, family: Family, pieces: Summary) -> tuple["FamilyRuns", Array]:
        return cls(family, jnp.zeros_like(pieces.origin[0])), jnp.column_stack(pieces)

    def empty(self, pieces: Array) -> Array:
        return jnp.column_stack(self._summary(pieces).emptied())

    def extend(self, runs: Array, piece: Array) -> tuple[Array, Array]:
        known, new = self._summary(runs.T), self._summary(piece)
        grown = known.origin, known.sums + self.family.restate(new, known.origin)
        return log_predictive(self.family, known, new), jnp.column_stack(grown).T

    def gains(self, pieces: Array, later: Array) -> Array:
        piece, origin = self._summary(pieces[later]), self._summary(pieces).origin[:, None]
        sums = jnp.roll(self.family.restate(piece, origin), 1, 1).at[:, 0].set(0).cumsum(1)
        return log_predictive(self.family, Summary(origin, sums), piece)

    def _summary(self, pieces: Array) -> Summary:
        return Summary(pieces[..., : len(self.no_origin)], pieces[..., len(self.no_origin) :])


def draw_cuts(
    likelihood: RunLikelihood,
    pieces: Array,
    log_odds: Array,
    free: Array,
    chained: Array,
    was_cut: Array,
    uniform: Array,
    longest: int,
) -> Array:
    """Draw which pieces start a run.

    Args:
        likelihood: That of a run.
        pieces: A row for each piece.
        log_odds: The prior odds that a piece starts a run, rather than continuing one.
        free: Whether a piece may continue the run before it.
        chained: Whether a piece takes part at all. The answer for the others means nothing.
        was_cut: The answer for chains that are too long for the parallel form.
        uniform: An open uniform variate for each piece.
        longest: The most pieces in a chain of the parallel form.
    """
    number = positions(free)
    place = jnp.where(chained, jnp.cumsum(chained) - 1, len(number))
    # Only the ratio of starting to continuing matters, so the larger is shifted to zero.
    starting, continuing = free * jnp.minimum(log_odds, 0), -jnp.maximum(log_odds, 0)
    steps = jnp.column_stack([starting, continuing, free, uniform, pieces])
    steps = jnp.zeros_like(steps).at[place].set(steps, mode="drop")
    steps, pieces = jnp.split(steps, [4], axis=1)
    count = jnp.sum(chained, dtype=jnp.int32)
    given = likelihood, pieces, steps, count
    found = by_form(*given, serial=_in_turn, parallel=partial(_at_once, longest))
    cut, rests = (part.at[place].get(mode="clip") for part in found)
    return jnp.where(rests, was_cut, cut)


def _in_turn(
    likelihood: RunLikelihood, pieces: Array, steps: Array, count: Array
) -> tuple[Array, Array]:
    given = likelihood, pieces, steps, count
    run_start = by_platform(
        *given, cpu=partial(_filter, _CPU_LANES), default=partial(_filter, _ACCELERATOR_LANES)
    )

    def trace_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start = read(run_start, state[0] - 1)
        return start, write(state[1], start, jnp.bool_(True))

    start = count, positions(run_start) == 0
    _, cut = lax.while_loop(lambda state: state[0] > 0, trace_back, start)
    return cut, jnp.zeros_like(cut)


def _at_once(
    longest: int, likelihood: RunLikelihood, pieces: Array, steps: Array, count: Array
) -> tuple[Array, Array]:
    """Weigh every run that ends at each piece, and sum over their combinations in all chains."""
    starting, continuing, free, uniform = steps.T
    number, extra = positions(free), jnp.arange(min(longest, len(free)))
    first = lax.cummax(jnp.where(free > 0, 0, number))

    later = jnp.minimum(number[:, None] + extra, len(free) - 1)
    gains = likelihood.gains(pieces, later)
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
    lanes: int, likelihood: RunLikelihood, pieces: Array, steps: Array, count: Array
) -> Array:
    """For each piece, draw where its run starts, as if the run ended with it.

    Run ``k`` starts at piece ``k``. The runs are kept in blocks of ``lanes``, side by side.
    """
    lane = jnp.arange(lanes, dtype=jnp.int32)

    def take_in(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, log_total, log_weights, runs, run_start = state
        _, continuing, free, uniform = read(steps, j)
        piece, shift = read(pieces, j), continuing - log_total
        first = jnp.where(free > 0, first, j)
        blocks = lax.div(first, jnp.int32(lanes)), lax.div(j, jnp.int32(lanes)) + 1

        def update(block: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
            (log_weights, runs, top), k = now, block * lanes + lane
            gain, grown = likelihood.extend(old := read(runs, block), piece)
            new = read(log_weights, block) + jnp.where(k < j, shift, 0) + jnp.where(k <= j, gain, 0)
            log_weights = write(log_weights, block, jnp.where(k < first, IMPOSSIBLE, new))
            top = jnp.maximum(top, jnp.where(k <= j, read(log_weights, block), IMPOSSIBLE))
            return log_weights, write(runs, block, jnp.where(k <= j, grown, old)), top

        nothing = jnp.zeros(lanes, shift.dtype)
        start = log_weights, runs, nothing + IMPOSSIBLE
        log_weights, runs, tops = lax.fori_loop(*blocks, update, start)
        top = tops.max()

        def weights(block: Array) -> Array:
            return jnp.where(block * lanes + lane <= j, jnp.exp(read(log_weights, block) - top), 0)

        total = lax.fori_loop(*blocks, lambda block, sums: sums + weights(block), nothing).sum()
        block, goal = lax.while_loop(
            lambda at: (at[1] > weights(at[0]).sum()) & (at[0] + 1 < blocks[1]),
            lambda at: (at[0] + 1, at[1] - weights(at[0]).sum()),
            (blocks[0], uniform * total),
        )
        running = jnp.where(lane[:, None] >= lane, weights(block), 0).sum(1)
        chosen = block * lanes + jnp.sum(running < goal, dtype=jnp.int32)
        run_start = write(run_start, j, jnp.minimum(chosen, j))
        return first, top + jnp.log(total), log_weights, runs, run_start

    def in_blocks(rows: Array) -> Array:
        rows = jnp.pad(rows, ((0, -len(rows) % lanes), (0, 0)))
        return rows.reshape(-1, lanes, rows.shape[1]).swapaxes(1, 2)

    runs = in_blocks(steps[:, :1])[:, 0], in_blocks(likelihood.empty(pieces))
    start = jnp.int32(0), jnp.zeros(()), *runs, jnp.zeros(len(steps), jnp.int32)
    return native_loop(count, take_in, start)[-1]
