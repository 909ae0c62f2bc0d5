"""The model of :mod:`numpyro_betagos.gibbs.normal_model`, as a job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.normal_model import ChainState, NormalModel
from numpyro_betagos.process.pairing import PairingDistribution


class Problem(NamedTuple):
    """One sequence under that model, in NumPy.

    ``prior`` holds the arguments of the chain's prior class: scalars, or one value per observation.
    One that is left out is known to be zero, and the moves that are compiled depend on that.
    """

    y: np.ndarray
    weight: np.ndarray
    prior: Mapping[str, np.ndarray | float]
    base_loc: float
    base_scale: float
    noise_shape: float
    noise_scale: float
    df: float | None
    resolution: float | None = None

    @property
    def length(self) -> int:
        return len(self.y)

    def padded(self, size: int) -> "Problem":
        def pad(values: np.ndarray | float) -> np.ndarray:
            values = np.broadcast_to(np.asarray(values, float), self.length)
            return np.pad(values, (0, size - self.length), "edge")

        prior = {name: pad(values) for name, values in self.prior.items()}
        scalars = [None if value is None else float(value) for value in self[3:]]
        return Problem._make([pad(self.y), pad(self.weight), prior, *scalars])


@dataclass(frozen=True)
class NormalChain:
    """The chain of a :class:`Problem` whose labels have a prior of ``prior_class``."""

    prior_class: type[PairingDistribution]

    def init(self, key: Array, problem: Problem, length: Array, cap: int) -> ChainState:
        return normal_model.init(key, self._model(problem, length), max_clusters=cap)

    def blank(self, problem: Problem, length: Array, cap: int) -> ChainState:
        labels, cluster = (jnp.zeros(problem.length, kind) for kind in (int, jnp.int32))
        remainder = None if problem.resolution is None else jnp.zeros(problem.length)
        return ChainState(labels, cluster, jnp.zeros(cap), cluster[0], jnp.zeros(()), remainder)

    def step(
        self, key: Array, state: ChainState, problem: Problem, length: Array, cap: int
    ) -> ChainState:
        return normal_model.step(key, state, self._model(problem, length), max_clusters=cap)

    def draw(self, state: ChainState, problem: Problem, length: Array, is_kept: Array) -> Draws:
        model = self._model(problem, length)
        density = lax.cond(
            is_kept, lambda: normal_model.log_density(state, model), lambda: 0 * state.tau
        )
        traces = {"tau": state.tau, "num_clusters": state.num_clusters, "log_density": density}
        return Draws(state.labels, state.cluster, state.atoms, traces)

    def _model(self, problem: Problem, length: Array) -> NormalModel:
        y, weight, prior, loc, scale, noise_shape, noise_scale, df, resolution = problem
        return NormalModel(
            jnp.asarray(y),
            jnp.asarray(weight),
            self.prior_class(**prior, validate_args=False),
            Normal(loc, scale),
            noise_shape,
            noise_scale,
            length,
            df,
            resolution,
        )
