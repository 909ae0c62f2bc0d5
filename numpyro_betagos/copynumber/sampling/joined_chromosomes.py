"""A sample's chromosomes, end to end, as one problem for the model with waves."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.batching.jobs import Draws, Job, bucket, cap_for, pad
from numpyro_betagos.copynumber.sampling.breakpoint_rates import offer_rates, release_rates
from numpyro_betagos.copynumber.sampling.draws import (
    LevelDraws,
    LevelRuns,
    RunRecorder,
    joined_chains,
)
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.noise.white import WhitePrior
from numpyro_betagos.gibbs.waves import model as waves
from numpyro_betagos.gibbs.waves.marks import Marks
from numpyro_betagos.gibbs.waves.model import WaveData, WaveModel, WaveState, most_offers
from numpyro_betagos.gibbs.waves.states import StatePrior
from numpyro_betagos.gibbs.waves.wave import Wave, WavePrior

NOISE_SHAPE = 5.0  # The sample's noise counts for ten probes on each chromosome.
_SMALL = 4096  # One program serves all small arrays and panels.

_WAVE_HEIGHT, _WAVE_LENGTH = 0.25, 20.0  # The priors' medians, in units of the noise and in probes.
_WAVE_SPREAD = 1.0  # of their logarithms
_SCATTERS = np.geomspace(0.01, 0.05, 8)  # With more, a state can trap several levels.
_USUAL_SCATTER, _SCATTER_SPREAD = 0.03, 0.7
_NOISY = 0.4  # Where the noise is greater, only greater changes can be seen, so the base widens.
# The prior of each state: its concentration, the spread of its centre or of its levels, the number
# of runs that the prior of their length is worth, and that length.
_STATES = np.array(
    [
        (2.0, 0.1, 0, 3, 600),  # neutral
        *[(0.25, 0.5, 0, 3, 600)] * 4,  # levels that recur
        (0.5, 0, 0.6, 3, 600),  # a broad event at a level of its own
        (0.3, 0, 1.2, 4, 8),  # a focal one
        (0.05, 0, 3.0, 4, 8),  # an amplicon or a deletion without reads
    ]
)
# Any state may have short runs after all, but it takes several to show it.
_SHORT_RUNS, _CHANCE_OF_SHORT = (2, 50), 0.02
_MARK_WINDOW, _LEAST_MARK_SPREAD = 100, 0.01  # for the prior of a run's mean of each kind of mark


class ProbeMarks(NamedTuple):
    """Further measurements of the probes, with a row for each kind, and their precisions."""

    value: np.ndarray
    precision: np.ndarray


class Genome(NamedTuple):
    """A :class:`WaveModel` in NumPy, as a job's problem. Its clusters are runs."""

    model: WaveModel

    @property
    def length(self) -> int:
        return len(self.model.data.y)

    def padded(self, size: int) -> "Genome":
        marks = self.model.marks and self.model.marks._replace(
            sums=pad(self.model.marks.sums, size)
        )
        return Genome(self.model._replace(data=pad(self.model.data, size), marks=marks))

    def init(self, key: Array, length: Array, cap: int) -> WaveState:
        return waves.init(key, self.model, max_runs=cap)

    def step(self, key: Array, state: WaveState, length: Array, cap: int) -> WaveState:
        return waves.step(key, state, self.model, length)

    def draw(self, state: WaveState, length: Array, is_kept: Array) -> Draws:
        traces = {
            "start": state.start,
            "num_clusters": state.cut.sum(dtype=jnp.int32),
            "tau": state.white.tau,
            "log_density": state.log_density,
            "wave_height": jnp.exp(state.wave.log_height),
            "wave_length": state.wave.length,
        }
        return Draws(None, None, state.levels, traces)


def join_chromosomes(
    y: np.ndarray,
    weight: np.ndarray,
    sizes: list[int],
    noise: float,
    df: float | None,
    innovation: float | None,
    marks: ProbeMarks | None = None,
) -> Genome:
    """Describe a sample.

    Args:
        y: Its values, less their median.
        weight: Their relative precisions.
        sizes: The number on each chromosome.
        noise: A rough estimate of the noise at unit weight.
        df: Degrees of freedom of Student-t noise, or ``None`` for Gaussian noise.
        innovation: The chance that a run ends at a probe, or ``None`` to learn it for each state.
        marks: What else changes between runs.
    """
    edges, is_break = np.cumsum([0, *sizes]), np.zeros(len(y), bool)
    is_break[edges[:-1]] = True
    value, precision = y, weight / noise**2
    if marks:
        value, precision = np.vstack([y, marks.value]), np.vstack([precision, marks.precision])
    offer = offer_rates(value, precision, edges, most_offers(_size(len(y))))
    sequence = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    usual, spread = np.log([_WAVE_HEIGHT * noise, _WAVE_LENGTH]), np.full(2, _WAVE_SPREAD)
    states = _state_prior(noise, np.abs(y).max(), innovation)
    white = WhitePrior(NOISE_SHAPE, NOISE_SHAPE * noise**2, None if df is None else float(df))
    data = WaveData._make([y, weight, sequence, is_break, offer, release_rates(offer, edges)])
    wave = WavePrior(Wave(*usual), Wave(*spread))
    return Genome(WaveModel(data, states, wave, white, marks and _as_normal(marks)))


def _as_normal(marks: ProbeMarks) -> Marks:
    """The base is like the means of windows, so faint changes cost little in an impure sample."""
    windows, sums = np.arange(0, marks.value.shape[1], _MARK_WINDOW), marks.precision * marks.value
    weight, total = np.add.reduceat([marks.precision + 1e-9, sums], windows, axis=2)
    loc = total.sum(1) / weight.sum(1)
    variance = np.average((total / weight - loc[:, None]) ** 2, 1, weight)
    base = Normal(loc, np.hypot(np.sqrt(variance), _LEAST_MARK_SPREAD))
    return Marks._make(
        [base, loc, np.vstack([marks.precision, sums - marks.precision * loc[:, None]]).T]
    )


def make_job(genome: Genome, entropy: tuple[int, ...]) -> Job:
    """Describe one chain, with a cap on the number of runs that few samples reach."""
    count, size = int(genome.model.data.is_break.sum()), _size(genome.length)
    cap = cap_for(2 * count, most_offers(size))
    return Job(genome, entropy, partial(RunRecorder, count), cap, least_size=size)


def _size(length: int) -> int:
    return bucket(max(length, _SMALL))


def _state_prior(noise: float, farthest: float, innovation: float | None) -> StatePrior:
    concentration, reach, width, ends, length = _STATES.T
    reach, width = (spread * max(noise / _NOISY, 1) for spread in (reach, width))
    width[-1] = max(width[-1], farthest / 2)
    ends, length = (
        np.stack([own, np.full_like(own, short)])
        for own, short in zip((ends, length), _SHORT_RUNS, strict=True)
    )
    if innovation is not None:
        length = np.full_like(length, 1 / innovation)
    log_prior = -((np.log(_SCATTERS / _USUAL_SCATTER) / _SCATTER_SPREAD) ** 2) / 2
    rates = ends, ends * (length - 1), np.log([1 - _CHANCE_OF_SHORT, _CHANCE_OF_SHORT])
    scatters = _SCATTERS, log_prior
    return StatePrior._make([concentration, reach, width, *rates, *scatters, innovation is None])


def split_chromosomes(
    recorders: list[RunRecorder], sizes: list[int], centre: float
) -> list[LevelDraws]:
    """Return each chromosome's draws, with ``centre`` added to the levels."""
    edges, ((start, level), traces) = np.cumsum([0, *sizes]), joined_chains(recorders)
    chromosome, draw = np.searchsorted(edges, start, "right") - 1, np.cumsum(start == 0) - 1
    counts = np.bincount(draw * len(sizes) + chromosome)
    traces["num_clusters"] = counts.reshape(traces["tau"].shape)
    rows = np.split(np.argsort(chromosome, kind="stable"), np.bincount(chromosome).cumsum()[:-1])
    return [
        LevelDraws(
            sizes[k],
            LevelRuns(start[own] - edges[k], level[own] + np.float32(centre)),
            {name: x[..., k] if x.ndim > 2 else x for name, x in traces.items()},
        )
        for k, own in enumerate(rows)
    ]
