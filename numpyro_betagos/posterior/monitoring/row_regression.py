"""The regression family, for a filter that scores one row against many clusters.

``Regression`` solves a system for every score. Here a cluster's origin holds its solved posterior,
so that only the cluster that takes the row is solved again. The sums are raw, and need float64.
"""

from math import isqrt
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.symmetric import dot, solve, times, whitening
from numpyro_betagos.gibbs.series.regression_runs import log_variance_integral, short_log


class RowRegression(NamedTuple):
    """``v ~ InverseGamma(shape, shape)``, and coefficients that are ``Normal(0, v)``.

    An infinite shape holds ``v`` at 1, as infinite degrees of freedom make Student's law Normal.

    A cluster whose data lie beyond the base's reach gets a prior of the first coefficient that
    reaches them. Otherwise a far level would be held back for thousands of rows.

    The sums are the weighted ``x x'``, ``x y`` and ``y y``, then the weight, the count, and a
    square that no coefficient removes. A cluster's origin is the root of its covariance, its mean
    and its rate. A row's origin has its ``x`` and ``y`` in place of the last two.
    """

    shape: Array

    def restate(self, summary: Summary, origin: Array) -> Array:
        return summary.sums

    def centre(self, summary: Summary) -> Array:
        xx, xy, (yy, _, count, square) = _split(summary.sums, 4)
        information = jnp.maximum(xx[..., 0, 0], jnp.finfo(xx.dtype).tiny)
        reach = jnp.maximum((xy[..., 0] / information) ** 2 - 1 / information, 1)
        prior = jnp.ones_like(xy).at[..., 0].set(1 / reach)
        root = whitening(xx + prior[..., None] * jnp.eye(xy.shape[-1]), prior**-0.5)
        mean = solve(root, xy)
        rate = self.shape + (jnp.maximum(yy - dot(mean, xy), 0) + square) / 2
        return jnp.concatenate([root.reshape(*count.shape, -1), mean, rate[..., None]], -1)

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        """Return a Student-t density, less the row's ``count * log(weight / (2 pi)) / 2``."""
        (root, mean, (rate,)), (_, x, (y,)) = _split(known.origin, 1), _split(new.origin, 1)
        weight, count, square = jnp.unstack(new.sums[..., -3:], axis=-1)
        seen, white = known.sums[..., -2], times(root, x)
        doubt = weight * jnp.where(seen > 0, dot(white, white), dot(x, x))
        error = y - jnp.where(seen > 0, dot(mean, x), 0)
        shape, rate = self.shape + seen / 2, jnp.where(seen > 0, rate, self.shape)
        misfit = (weight * error**2 / (1 + doubt) + square) / 2
        student = log_variance_integral(shape, rate, count / 2, misfit)
        score = jnp.where(jnp.isinf(self.shape), -misfit, student) - short_log(1 + doubt) / 2
        return score, jnp.ones_like(score)

    @staticmethod
    def row_origin(x: Array, y: Array) -> Array:
        unused = jnp.zeros((*y.shape, x.shape[-1] ** 2))
        return jnp.concatenate([unused, x, y[..., None]], -1)

    @staticmethod
    def mean(origin: Array) -> Array:
        """Return the posterior mean of a cluster's coefficients."""
        return _split(origin, 1)[1]


def _split(vectors: Array, scalars: int) -> tuple[Array, Array, tuple[Array, ...]]:
    """Return a square matrix, a vector, and the last numbers."""
    size = isqrt(vectors.shape[-1] - scalars)
    matrix = vectors[..., : size**2].reshape(*vectors.shape[:-1], size, size)
    return matrix, vectors[..., size**2 : -scalars], jnp.unstack(vectors[..., -scalars:], axis=-1)
