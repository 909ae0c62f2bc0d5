"""Running the chains of :mod:`numpyro_betagos.gibbs.series.model`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.batching.jobs import Draws, Job, pad
from numpyro_betagos.batching.run import run_chains
from numpyro_betagos.fitting.recording import Sampling
from numpyro_betagos.gibbs.series.model import SeriesModel, SeriesState, step
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, follow_links
from numpyro_betagos.regression import conjugate
from numpyro_betagos.segmenting.candidates import Candidate

_ROOMY = 32  # clusters, beyond those that the chain starts with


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


def sample_labels(
    chosen: Candidate, novelty: np.ndarray, sampling: Sampling, progress: Callable[[float], object]
) -> dict[str, np.ndarray]:
    """Return the kept draws of ``pairing``, ``cluster`` and ``novelty``, chain after chain."""
    data = conjugate.summarise(chosen.design, chosen.rows)[0]
    model = SeriesModel._make([conjugate.family(chosen.design), data, chosen.log_odds, novelty])
    regime = np.repeat(chosen.regimes, np.diff(chosen.starts, append=len(chosen.log_odds)))
    problem, cap = SeriesProblem(model, pairing_of(regime)), _ROOMY
    while cap < 1.5 * regime.max():
        cap *= 4
    keep = partial(_Kept, sampling.thinning)
    jobs = [Job(problem, (sampling.seed, k), keep, cap) for k in range(sampling.num_chains)]
    with jax.enable_x64(True):
        lengths = sampling.num_warmup, sampling.num_samples
        finished = run_chains(jobs, *lengths, sweep=sampling.sweep, progress=progress)
    chunks = [chunk for kept, _ in finished for chunk in cast(_Kept, kept).chunks]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def pairing_of(cluster: np.ndarray) -> np.ndarray:
    """Return labels that give these clusters. A run that returns links to its regime's last row."""
    order, labels = np.argsort(cluster, kind="stable"), np.full(len(cluster), INNOVATION, np.int32)
    follows = cluster[order[1:]] == cluster[order[:-1]]
    labels[order[1:][follows]] = np.where(np.diff(order) == 1, PERSISTENCE, order[:-1])[follows]
    labels[0] = 0
    return labels


class _Kept:
    def __init__(self, thinning: int) -> None:
        self.thinning, self.count = thinning, 0
        self.chunks: list[dict[str, np.ndarray]] = []

    def add(self, draws: Draws) -> None:
        kept = (self.count + 1 + np.arange(len(draws.cluster))) % self.thinning == 0
        labels = {"pairing": draws.labels, "cluster": draws.cluster}
        chunk = {name: values[kept].astype(np.int32) for name, values in labels.items()}
        self.chunks.append(chunk | {"novelty": draws.traces["novelty"][kept]})
        self.count += len(kept)
