"""The model of :mod:`numpyro_betagos.gibbs.normal_model`, as a job."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from numpyro_betagos.batching.jobs import Draws, pad
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.normal_model import ChainState, NormalModel
from numpyro_betagos.process.distributions import GOS, BetaGOS


class NormalProblem(NamedTuple):
    """One sequence under that model, in NumPy.

    ``prior`` holds the arguments of a ``BetaGOS``, or with ``logits`` of a ``GOS``: scalars, or one
    value per observation. One that is left out is known to be zero, and the moves that are compiled
    depend on that.
    """

    y: np.ndarray
    weight: np.ndarray
    prior: Mapping[str, Any]
    base_loc: float
    base_scale: float
    noise_shape: float
    noise_scale: float
    df: float | None
    resolution: float | None = None

    @property
    def length(self) -> int:
        return len(self.y)

    def padded(self, size: int) -> "NormalProblem":
        prior = {name: np.full(self.length, values, float) for name, values in self.prior.items()}
        rows = np.asarray(self.y, float), np.asarray(self.weight, float), prior
        scalars = [None if value is None else float(value) for value in self[3:]]
        return NormalProblem._make([*pad(rows, size, "edge"), *scalars])

    def init(self, key: Array, length: Array, cap: int) -> ChainState:
        return normal_model.init(key, self._model(length), max_clusters=cap)

    def step(self, key: Array, state: ChainState, length: Array, cap: int) -> ChainState:
        return normal_model.step(key, state, self._model(length), max_clusters=cap)

    def draw(self, state: ChainState, length: Array, is_kept: Array) -> Draws:
        model = self._model(length)
        density = lax.cond(
            is_kept, lambda: normal_model.log_density(state, model), lambda: 0 * state.tau
        )
        traces = {"tau": state.tau, "num_clusters": state.num_clusters, "log_density": density}
        return Draws(state.labels, state.cluster, state.atoms, traces)

    def _model(self, length: Array) -> NormalModel:
        prior = (GOS if "logits" in self.prior else BetaGOS)(**self.prior, validate_args=False)
        base, noise = Normal(self.base_loc, self.base_scale), (self.noise_shape, self.noise_scale)
        rows = jnp.asarray(self.y), jnp.asarray(self.weight)
        return NormalModel(*rows, prior, base, *noise, length, self.df, self.resolution)
