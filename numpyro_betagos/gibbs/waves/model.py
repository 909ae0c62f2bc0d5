"""Several sequences of runs, joined end to end, that share their states and their waves.

``y[i] = mean[run[i]] + wave[i] + tau[sequence[i]] * noise[i] / sqrt(weight[i])``, where the noise
is standard Normal or Student-t, and each ``tau**2`` is Inverse-Gamma. An observation either
continues its neighbour's run or starts one, and levels recur only through the states.
"""

from math import isqrt
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.moves.cuts import Gaps, offer_pieces, redraw_cuts
from numpyro_betagos.gibbs.noise.white import White, WhitePrior, median_of_three, redraw_white
from numpyro_betagos.gibbs.waves.marks import Marks
from numpyro_betagos.gibbs.waves.runs import Measurements, WavyRuns, join_pieces, summarise_pieces
from numpyro_betagos.gibbs.waves.states import RunSummaries, StatePrior, States, redraw_states
from numpyro_betagos.gibbs.waves.wave import Residuals, Wave, WavePrior, redraw_waves
from numpyro_betagos.process.labels import unpadded
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.variates import open_uniform, streams

LONGEST_CHAIN = 192  # of candidates, in the parallel form
_STATE_ROUNDS = 4  # They are cheap, and an empty state needs several tries to find a level.
_LIKELY = 0.5
_START_SPREAD = 1.0  # between chains, in the logarithms of the waves' height and length


class WaveData(NamedTuple):
    """What is given for each observation.

    Attributes:
        y: Its value, measured from the centre of the states' prior.
        weight: Its relative precision. Zero marks a missing one, and padding.
        sequence: The number of its sequence.
        is_break: Whether that starts with it.
        offer: See :class:`~numpyro_betagos.gibbs.moves.cuts.Gaps`.
        release: Likewise.
    """

    y: Array
    weight: Array
    sequence: Array
    is_break: Array
    offer: Array
    release: Array


class WaveModel(NamedTuple):
    """The data, the priors of the runs, the waves and the noise, and any second likelihood."""

    data: WaveData
    states: StatePrior
    wave: WavePrior
    white: WhitePrior
    marks: Marks | None = None


class WaveState(NamedTuple):
    """For each observation, for the sample, and for each possible sequence or run.

    ``log_density`` is that of a sequence's observations, given everything else.
    """

    cut: Array
    mean: Array
    states: States
    wave: Wave
    white: White
    log_density: Array
    levels: Array
    start: Array


def most_offers(size: int) -> int:
    """Return the bound on the sum of the chances to offer, for a padded length."""
    return 8 * isqrt(size)


def init(key: Array, model: WaveModel, *, max_runs: int) -> WaveState:
    """Return a start in which lone outliers have little weight.

    The serial form finds the change points in its first step. The parallel form would take many,
    so it starts with a cut wherever one is nearly always offered.
    """
    (y, weight, _, breaks, offer, _), (shape, scale, df) = model.data, model.white
    tau, each = jnp.sqrt(scale / shape), jnp.zeros(max_runs)
    squares = weight * ((y - median_of_three(y, weight)) / tau) ** 2
    tail = jnp.ones_like(y) if df is None else 1 / (1 + squares / df)
    wave = Wave(*(jnp.stack(model.wave.loc) + _START_SPREAD * (open_uniform(key, (2,)) - 0.5)))
    cut = by_form(serial=lambda: breaks, parallel=lambda: breaks | (offer > _LIKELY))
    learned = States.first(model.states), wave, White(each + tau, tail)
    return WaveState(cut, 0 * y, *learned, each, each, jnp.zeros(max_runs, jnp.int32))


@per_sequence
def step(key: Array, state: WaveState, model: WaveModel, length: Array) -> WaveState:
    """Update the runs, the states and levels, the waves, and the noise, once each.

    From ``length`` on the data are padding. The state must have room for more runs than there are.
    """
    offer_key, cuts_key, states_key, wave_key, white_key = streams(key, 5)
    (y, weight, sequence, is_break, offer, release), max_runs = model.data, len(state.levels)
    precision = weight * state.white.tail / state.white.tau[sequence] ** 2

    # No observation walks, so of the sampler's moves only that of change points applies.
    gaps = Gaps(state.cut, ~is_break & unpadded(y, length), offer, release, is_break)
    capacity = min(len(y), max_runs + 2 * most_offers(len(y)))
    pieces = offer_pieces(offer_key, gaps, capacity, LONGEST_CHAIN)
    observed = Measurements(y, precision, state.mean, is_break, length)
    rows = summarise_pieces(pieces, observed, state.wave)
    own = WavyRuns(state.states, state.wave.variance), rows
    likelihood, all_rows = model.marks.beside(*own, pieces.piece) if model.marks else own
    is_cut = redraw_cuts(cuts_key, pieces, likelihood, all_rows, LONGEST_CHAIN)
    run, start, runs = join_pieces(pieces, rows, is_cut, length, state.wave, max_runs)
    cut = jnp.zeros_like(state.cut).at[pieces.start].set(is_cut, mode="drop")

    states, means, levels = _settle_states(
        states_key, state.states, model.states, runs, state.wave.variance
    )
    mean = means.at[run].get(mode="clip")[pieces.piece]
    wave, path = redraw_waves(wave_key, state.wave, model.wave, Residuals(y - mean, precision, cut))
    squares = weight * (y - mean - path) ** 2
    noise = redraw_white(white_key, state.white, model.white, squares, weight > 0, sequence)
    return WaveState(cut, mean, states, wave, *noise, levels, start)


def _settle_states(
    key: Array, states: States, prior: StatePrior, runs: RunSummaries, wave_variance: Array
) -> tuple[States, Array, Array]:
    def once(now: tuple, key: Array) -> tuple[tuple, None]:
        return redraw_states(key, now[0], prior, runs, wave_variance), None

    keys = jnp.stack(streams(key, _STATE_ROUNDS))
    return lax.scan(once, (states, runs.mean, runs.mean), keys)[0]
