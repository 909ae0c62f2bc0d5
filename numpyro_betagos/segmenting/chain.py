"""The model of :mod:`numpyro_betagos.gibbs.series`, as a job."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.gibbs.series import model
from numpyro_betagos.gibbs.series.model import ChangePrior, SeriesModel, SeriesState


class SeriesProblem(NamedTuple):
    """The fields of a ``SeriesModel``, and where one chain starts, in NumPy."""

    observations: Any
    prior: ChangePrior
    noise: Any
    labels: Any
    mode: Any

    @property
    def length(self) -> int:
        return len(self.labels)

    def padded(self, size: int) -> "SeriesProblem":
        labels = np.append(self.labels, np.arange(self.length - 1, size - 1)).astype(int)
        observations = padded_observations(self.observations, size)
        return self._replace(observations=observations, labels=labels, mode=_pad(self.mode, size))

    def model(self, length: Array) -> SeriesModel:
        return SeriesModel(self.observations, self.prior, length)


def padded_observations(observations: Any, size: int) -> Any:
    """Add rows in which nothing is seen."""
    return observations._replace(rows=jax.tree.map(lambda x: _pad(x, size), observations.rows))


@dataclass(frozen=True)
class SeriesChain:
    """The chain of a :class:`SeriesProblem`."""

    def init(self, key: Array, problem: SeriesProblem, length: Array, cap: int) -> SeriesState:
        start = problem.labels, problem.mode, problem.noise
        return model.init(key, problem.model(length), *start, max_clusters=cap)

    def blank(self, problem: SeriesProblem, length: Array, cap: int) -> SeriesState:
        width = problem.observations.summary(problem.noise, problem.mode)[0].origin.shape[1]
        atoms = jnp.zeros((cap, width))
        return SeriesState(problem.labels, problem.mode, atoms, problem.noise, *jnp.zeros(2))

    def step(
        self, key: Array, state: SeriesState, problem: SeriesProblem, length: Array, cap: int
    ) -> SeriesState:
        return model.step(key, state, problem.model(length), max_clusters=cap)

    def draw(
        self, state: SeriesState, problem: SeriesProblem, length: Array, is_kept: Array
    ) -> Draws:
        traces = {} if state.noise is None else state.noise._asdict()
        traces |= {"num_clusters": state.cluster.max() + 1, "rate": state.rate}
        return Draws(state.labels, state.cluster, state.atoms, traces | {"novelty": state.novelty})


def _pad(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1))
