"""The model of :mod:`numpyro_betagos.gibbs.series`, as a job."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from numpyro_betagos.batching.jobs import Draws, pad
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
        observations = self.observations._replace(rows=pad(self.observations.rows, size))
        return self._replace(observations=observations, labels=labels, mode=pad(self.mode, size))

    def init(self, key: Array, length: Array, cap: int) -> SeriesState:
        own = SeriesModel(self.observations, self.prior, length)
        return model.init(key, own, self.labels, self.mode, self.noise, max_clusters=cap)

    def step(self, key: Array, state: SeriesState, length: Array, cap: int) -> SeriesState:
        own = SeriesModel(self.observations, self.prior, length)
        return model.step(key, state, own, max_clusters=cap)

    def draw(self, state: SeriesState, length: Array, is_kept: Array) -> Draws:
        traces = {} if state.noise is None else state.noise._asdict()
        traces |= {"num_clusters": state.cluster.max() + 1, "rate": state.rate}
        return Draws(state.labels, state.cluster, state.atoms, traces | {"novelty": state.novelty})
