"""Kinds of noise, each of which turns a row of data into the modes of an observation.

A continuous latent of the noise is integrated by importance sampling. Each particle has its own
few values, so the errors average out over the particles, and the evidence stays unbiased.
"""

import math
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit

from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.gibbs.families.gamma_integral import log_width
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.process.variates import open_uniform, streams

_STRATA, _GOLDEN = 4, (5**0.5 - 1) / 2
_LEAST_LOG_WEIGHT = -40.0  # of Student-t noise. The statistics of a smaller one could underflow.


class Row(Protocol):
    """One observation, as a tree of arrays. Those of a sequence are stacked on a first axis."""

    @property
    def data(self) -> Summary:
        """Statistics of the right shape, with an axis of modes."""

    def observed(self, key: Array, count: int) -> Observed:
        """Return its modes, for ``count`` particles."""


class HeavyTailed(NamedTuple):
    """Student-t noise: Gaussian noise whose precision has a weight ``w ~ Gamma(df/2, df/2)``.

    Attributes:
        data: The statistics as ``w`` goes to zero, with an axis of one mode.
        growth: What each unit of ``w`` adds to their sums.
        log_fit: The log density at their origin is this, ``+ half_count * log(w) - w * misfit``.
        half_count: Half the number of values that share the weight; zero if they are missing.
        misfit: Half the square of their standardised residual from the origin.
        df: The degrees of freedom.
    """

    data: Summary
    growth: Array
    log_fit: Array
    half_count: Array
    misfit: Array
    df: Array

    def observed(self, key: Array, count: int) -> Observed:
        # The proposal of log w is logistic, with a Cauchy tail towards the weights of outliers.
        u, shape, spread = _strata(key, count), self.df / 2, jnp.sqrt(2 / (self.df + 1))
        x = spread * (0.6 * logit(u) - 0.3 * (1 / u - 2))
        log_stretch = jnp.log(spread * (0.6 / (u * (1 - u)) + 0.3 / u**2))
        log_prior = -shape * (jnp.expm1(x) - x) - log_width(shape) - math.log(2 * math.pi) / 2
        weight = jnp.exp(jnp.maximum(x, _LEAST_LOG_WEIGHT))
        log_fit = log_prior + log_stretch + self.half_count * x - weight * self.misfit
        log_fit = self.log_fit + jnp.where(self.half_count > 0, log_fit, 0) - math.log(_STRATA)
        origin = jnp.broadcast_to(self.data.origin, (*u.shape, self.data.origin.shape[-1]))
        return Observed(Summary(origin, self.data.sums + weight[..., None] * self.growth), log_fit)


class Rounded(NamedTuple):
    """A row of the Normal family, whose density is averaged over the values that round to it."""

    exact: Observed | HeavyTailed
    spacing: Array

    @property
    def data(self) -> Summary:
        return self.exact.data

    def observed(self, key: Array, count: int) -> Observed:
        exact_key, strata_key, turn_key = streams(key, 3)
        (origin, sums), log_fit, *_ = self.exact.observed(exact_key, count)
        # A random turn of the strata makes them independent of those of the weight.
        u = (_strata(strata_key, count) + open_uniform(turn_key, (count, 1))) % 1
        origin += self.spacing * (u[..., None] - 0.5)
        sums = jnp.broadcast_to(sums, (*u.shape, sums.shape[-1]))
        log_fit = jnp.broadcast_to(log_fit - math.log(_STRATA / log_fit.shape[-1]), u.shape)
        return Observed(Summary(origin, sums), log_fit)


def _strata(key: Array, count: int) -> Array:
    """Return evenly spaced open uniforms for each particle, which fill its neighbours' gaps."""
    offset = (open_uniform(key, ()) + np.arange(count) * _GOLDEN % 1) % 1
    u = (jnp.arange(_STRATA) + offset[:, None]) / _STRATA
    return jnp.clip(u, jnp.finfo(u.dtype).eps, 1 - jnp.finfo(u.dtype).eps)
