"""The likelihood of a run, with its wave, its level and its state integrated out.

The wave starts afresh in each run, so runs are independent, which is all that the move of
:mod:`numpyro_betagos.gibbs.moves.cuts` needs.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.moves.cuts import OfferedPieces
from numpyro_betagos.gibbs.waves.kalman import Stretch, join_groups
from numpyro_betagos.gibbs.waves.states import RunSummaries, States
from numpyro_betagos.gibbs.waves.wave import Wave
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.running_sums import running_sum

_LEAST_PRECISION = 1e-6  # A run may hold nothing but missing observations.


class Measurements(NamedTuple):
    """Each observation's value, precision and present level, and whether a sequence starts there.

    Observations from ``length`` on are padding.
    """

    y: Array
    precision: Array
    level: Array
    is_break: Array
    length: Array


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


def summarise_pieces(pieces: OfferedPieces, data: Measurements, wave: Wave) -> Array:
    """Return the row that :class:`WavyRuns` takes for each piece."""
    start = jnp.minimum(pieces.start, data.length)
    stop, count = jnp.append(start[1:], data.length), pieces.is_used.sum(dtype=jnp.int32)
    observation = partial(Stretch.of_one, decay=wave.decay, fresh=wave.fresh)
    whole = join_groups(observation, start, stop, data.y - data.level, data.precision, count=count)
    is_last = jnp.roll(pieces.at_start(data.is_break), -1) | (stop == data.length)
    return jnp.column_stack([*whole, pieces.at_start(data.level), stop - start, is_last])


def join_pieces(
    pieces: OfferedPieces, rows: Array, is_cut: Array, length: Array, wave: Wave, max_runs: int
) -> tuple[Array, Array, RunSummaries]:
    """Return each piece's run, and then the first observation and the summary of each run."""
    run, count = running_sum(is_cut) - 1, pieces.is_used.sum(dtype=jnp.int32)
    place = jnp.where(is_cut, run, max_runs)
    first = jnp.full(max_runs, count).at[place].set(positions(run), mode="drop")
    stop, origin = jnp.append(first[1:], count), rows[first, -3]

    def piece(row: Array, origin: Array) -> Stretch:
        return Stretch(*row[:-3]).about(origin - row[-3])[0]

    number = jnp.sum(first < count, dtype=jnp.int32)
    joined = join_groups(piece, first, stop, rows, origin[run], count=number)
    whole = Stretch.of_none(wave.variance).then(joined)
    precision = jnp.maximum(whole.xx, _LEAST_PRECISION)
    start = jnp.where(first < count, pieces.start[first], length)
    sizes = jnp.diff(start, append=length).astype(precision.dtype)
    runs = RunSummaries(origin + whole.on_x / precision, precision, sizes, rows[stop - 1, -1] > 0)
    return run, start, runs
