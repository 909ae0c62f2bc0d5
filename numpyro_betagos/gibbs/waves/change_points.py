"""The block update of change points, with waves, levels and states integrated out.

As in :mod:`numpyro_betagos.gibbs.moves.change_points`, the gaps that are cut and others that are
offered at random are candidates, and which of them are cut is drawn jointly. The wave starts afresh
in each run, so runs are independent, which is all that the dynamic programme needs.
"""

from functools import partial
from math import isqrt
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.moves.change_point_filter import draw_cuts, held_candidates
from numpyro_betagos.gibbs.waves.kalman import Stretch, join_groups
from numpyro_betagos.gibbs.waves.marks import Marks
from numpyro_betagos.gibbs.waves.states import RunSummaries, States
from numpyro_betagos.gibbs.waves.wave import Wave
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniforms

LONGEST_CHAIN = 192  # of candidates, in the parallel form
_LEAST_PRECISION = 1e-6  # A run may hold nothing but missing observations.


class Gaps(NamedTuple):
    """For each observation, whether a run must start there, and the chances to be a candidate.

    That is ``offer`` if no run starts there now, and ``release`` if one does. A cut that is not
    released ends a chain of candidates, and the programme is quadratic in each chain's length.
    """

    is_break: Array
    offer: Array
    release: Array
    length: Array


def most_offers(size: int) -> int:
    """Return the bound on the sum of the chances to offer, for a padded length."""
    return 8 * isqrt(size)


class WavyRuns(NamedTuple):
    """Weighs runs of pieces.

    A piece is a :class:`Stretch`, the level that it is measured from, its length, and whether a
    break ends it. A run is kept about its best level, so that nothing large is ever subtracted.
    """

    states: States
    wave_variance: Array

    def empty(self, pieces: Array) -> Array:
        nothing = jnp.zeros(len(pieces))
        start = pieces[:, -3], nothing, nothing, nothing, nothing + self.wave_variance
        return jnp.stack([*start, nothing, nothing], 1)

    def extend(self, runs: Array, piece: Array) -> tuple[Array, Array]:
        mean, precision, wave, pull, variance, length, log_weight = runs
        *fields, origin, size, is_last = piece
        earlier = Stretch.of_none(variance)._replace(wave=wave, pull=pull, xx=precision)
        later, misfit = Stretch(*fields).about(mean - origin)
        both = earlier.then(later)
        precision = jnp.maximum(both.xx, _LEAST_PRECISION)
        step = both.on_x / precision
        both, regained = both.about(step)
        grown = RunSummaries(mean + step, precision, length + size, is_last > 0)
        weight = self.states.log_weight(grown)
        gain = misfit + earlier.log_link(later) + regained + (weight - log_weight)
        kept = grown.mean, precision, both.wave, both.pull, both.variance, grown.length, weight
        return gain, jnp.stack(kept)

    def gains(self, pieces: Array, later: Array) -> Array:
        def extend_all(runs: Array, index: Array) -> tuple[Array, Array]:
            return self.extend(runs, pieces[index].T)[::-1]

        return lax.scan(extend_all, self.empty(pieces).T, later.T)[1].T


def redraw_cuts(
    key: Array,
    cut: Array,
    gaps: Gaps,
    data: tuple[Array, Array, Array],
    wave: Wave,
    states: States,
    max_runs: int,
    marks: Marks | None = None,
) -> tuple[Array, Array, Array, RunSummaries]:
    """Return whether each observation starts a run, and its run; then the runs' starts, and them.

    Args:
        key: A JAX random key.
        cut: Whether each observation starts a run now. Breaks do, and padding does not.
        gaps: Where runs must and may start.
        data: Each observation's value, its precision, and its present level.
        wave: The process of the waves.
        states: The prior of the runs.
        max_runs: The caller must see to it that there are fewer runs than this.
        marks: A second likelihood on the same runs, if any.
    """
    (y, precision, level), size, index = data, len(cut), positions(cut)
    capacity = min(size, max_runs + 2 * most_offers(size))
    offer_uniform, hold_uniform, path_uniform, window_uniform = open_uniforms(
        key, (size,), (size,), (capacity,), (2,)
    )
    candidate = offer_uniform < jnp.where(cut, gaps.release, gaps.offer)
    candidate &= ~gaps.is_break & (index < gaps.length)
    candidate &= jnp.sum(candidate | cut) <= capacity  # If there are too many, the move rests.
    candidate &= ~held_candidates(candidate, hold_uniform, LONGEST_CHAIN)
    candidate &= by_form(serial=lambda: candidate, parallel=lambda: _window(gaps, window_uniform))
    opens = cut | candidate
    piece = running_sum(opens) - 1
    place = jnp.where(opens, piece, capacity)
    start = jnp.full(capacity, gaps.length).at[place].set(index, mode="drop")
    stop, is_used = jnp.append(start[1:], gaps.length), start < gaps.length

    def at(place: Array, values: Array) -> Array:
        return values.at[place].get(mode="clip", wrap_negative_indices=False)

    observation = partial(Stretch.of_one, decay=wave.decay, fresh=wave.fresh)
    count = is_used.sum(dtype=jnp.int32)
    whole = join_groups(observation, start, stop, y - level, precision, count=count)
    is_last = at(stop, gaps.is_break) | (stop == gaps.length)
    pieces = jnp.column_stack([*whole, at(start, level), stop - start, is_last])
    free, was_cut = at(start, candidate) & is_used, at(start, cut)
    log_odds = jnp.where(free, -jnp.log(at(start, gaps.offer) / at(start, gaps.release)), 0)
    likelihood = WavyRuns(states, wave.variance)
    chains = free, is_used, was_cut, path_uniform, LONGEST_CHAIN
    weighed, rows = marks.beside(likelihood, pieces, piece) if marks else (likelihood, pieces)
    drawn = draw_cuts(weighed, rows, log_odds, *chains)
    starts_run = jnp.where(free, drawn, True) & is_used
    run = running_sum(starts_run) - 1
    place = jnp.where(starts_run, run, max_runs)
    first = jnp.full(max_runs, count).at[place].set(positions(run), mode="drop")
    edges = at(jnp.append(first, count), jnp.append(start, gaps.length))
    runs = _pool(pieces, first, run, count, jnp.diff(edges), wave.variance)
    return opens & at(piece, starts_run), at(piece, run), edges[:-1], runs


def _window(gaps: Gaps, uniform: Array) -> Array:
    """Return the gaps that may change: all, or a stretch of each sequence with few enough offers.

    A chain that is too long rests, and only a cut can end one. Without these stretches a long
    sequence with no cut would never get its first.
    """
    offers = running_sum(gaps.offer)
    period = jnp.max(offers - lax.cummax(jnp.where(gaps.is_break, offers, 0))) + 1
    is_inside = (offers + uniform[0] * period) % period < 2 / 3 * LONGEST_CHAIN
    return is_inside | (uniform[1] < 0.5)


def _pool(
    pieces: Array, first: Array, run: Array, count: Array, length: Array, variance: Array
) -> RunSummaries:
    """Join ``count`` pieces into runs, given each run's first piece and each piece's run."""
    stop, origin = jnp.append(first[1:], count), pieces[first, -3]

    def piece(row: Array, origin: Array) -> Stretch:
        return Stretch(*row[:-3]).about(origin - row[-3])[0]

    number = jnp.sum(first < count, dtype=jnp.int32)
    joined = join_groups(piece, first, stop, pieces, origin[run], count=number)
    whole = Stretch.of_none(variance).then(joined)
    precision = jnp.maximum(whole.xx, _LEAST_PRECISION)
    mean = origin + whole.on_x / precision
    return RunSummaries(mean, precision, length.astype(mean.dtype), pieces[stop - 1, -1] > 0)
