"""Running the chains of :mod:`numpyro_betagos.gibbs.series.model`."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.batching.jobs import Draws, cap_for, pad
from numpyro_betagos.fitting.recording import Arrays, Sampling, record_chains
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.series.model import SeriesModel, SeriesState, step
from numpyro_betagos.posterior.diagnostics import trace_problems
from numpyro_betagos.process.devices import Placement
from numpyro_betagos.process.labels import follow_links
from numpyro_betagos.regression import conjugate
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.least_squares import run_of
from numpyro_betagos.segmenting.candidates import Candidate
from numpyro_betagos.segmenting.record import pairing_of

_ROOMY, _SPARE = 32, 8  # clusters: the least cap, and its room beyond those of the start
_FINE = 1e-3  # noise, as a share of the data's spread
_MORE_SWEEPS = 4  # in an iteration, for chains that disagreed


class SeriesProblem(NamedTuple):
    """A model and the labels that its chains start from, in NumPy."""

    model: SeriesModel
    labels: np.ndarray

    @property
    def length(self) -> int:
        return len(self.labels)

    def padded(self, size: int) -> "SeriesProblem":
        labels = np.append(self.labels, np.arange(self.length - 1, size - 1)).astype(int)
        data, log_odds = pad((self.model.data, self.model.log_odds), size, "edge")
        return SeriesProblem(self.model._replace(data=data, log_odds=log_odds), labels)

    def init(self, key: Array, length: Array, cap: int) -> SeriesState:
        labels = jnp.asarray(self.labels)
        return SeriesState(labels, follow_links(labels), jnp.zeros(()))

    def step(self, key: Array, state: SeriesState, length: Array, cap: int) -> SeriesState:
        return step(key, state, self.model, length, max_clusters=cap)

    def draw(self, state: SeriesState, length: Array, is_kept: Array) -> Draws:
        traces = {"num_clusters": state.cluster.max() + 1, "novelty": state.novelty}
        return Draws(state.labels, state.cluster, None, traces)


def sample_clusters(
    chosen: Candidate, novelty: np.ndarray, sampling: Sampling, progress_bar: bool
) -> Arrays:
    """Return the kept draws of ``cluster`` and ``novelty``, chain after chain.

    They start at the likeliest regimes, so they can be short.
    """
    design, length = chosen.design, len(chosen.trust)
    model = SeriesModel._make([*_likelihood(design, chosen.rows), chosen.log_odds, novelty])
    regimes = np.arange(len(chosen.starts)) if chosen.regimes is None else chosen.regimes
    problem = SeriesProblem(model, pairing_of(regimes[run_of(chosen.starts, length)]))
    cap = cap_for(_SPARE + len(set(regimes)), _ROOMY)
    # Single precision serves one coefficient, unless the noise is tiny beside the data.
    is_delicate = not design.is_tally and (design.sd.shape[1] > 1 or design.noise.min() < _FINE)
    chains = [problem] * sampling.num_chains
    run = partial(record_chains, chains, _unpacked, sampling, cap=cap, progress_bar=progress_bar)
    with jax.enable_x64(is_delicate or Placement.current().x64):
        kept = run(sweeps=1)
        if trace_problems(kept.traces):
            kept = run(sweeps=_MORE_SWEEPS)
    return {name: np.concatenate(kept.samples[name]) for name in ("cluster", "novelty")}


def _unpacked(draws: Draws) -> tuple[Arrays, Arrays]:
    changes = np.count_nonzero(np.diff(draws.cluster), 1)
    return {"cluster": draws.cluster}, {**draws.traces, "num_changes": changes}


def _likelihood(design: Design, rows: Equations) -> tuple[Family, Summary]:
    """Levels that share one spread are Normal atoms, which the chain moves far more quickly."""
    if design.is_tally or design.structure.own_spread or design.sd.shape[1] > 1:
        return conjugate.family(design), conjugate.summarise(design, rows)[0]
    x = rows.x[..., 0]
    levels = rows.y / x, rows.weight * (x / design.noise) ** 2
    return Normal(design.loc[:, 0], design.sd[:, 0]), Normal.summarise(*levels)
