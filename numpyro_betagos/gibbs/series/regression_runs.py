"""The regression family, one row at a time.

``Regression`` solves a system for every score, which costs the cube of the number of coefficients.
A pass that only ever adds one row can update a square root of the covariance instead (Potter's
filter), which costs the square and stays accurate when lags are nearly collinear.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class RegressionRuns(NamedTuple):
    """Independent columns with ``v ~ InverseGamma(shape, rate)`` and ``b ~ Normal(0, v * sd**2)``.

    ``sd`` has axes ``(columns, coefficients)``. For each column a piece holds the regressors and
    the response, both times the root of their weight, then half its count and half any square that
    no coefficient removes. A run holds the root of the covariance, the mean, and the two
    parameters of the variance.
    """

    sd: Array
    shape: Array
    rate: Array

    def empty(self, pieces: Array) -> Array:
        columns, size = self.sd.shape
        root = (self.sd[..., None] * jnp.eye(size)).reshape(columns, -1)
        run = jnp.column_stack([root, 0 * self.sd, self.shape, self.rate]).ravel()
        return jnp.broadcast_to(run, (len(pieces), len(run)))

    def extend(self, runs: Array, piece: Array) -> tuple[Array, Array]:
        (columns, size), slots = self.sd.shape, runs.shape[-1]
        runs, piece = runs.reshape(columns, -1, slots), piece.reshape(columns, -1, 1)
        root = runs[:, : size**2].reshape(columns, size, size, slots)
        mean, shape, rate = runs[:, size**2 : -2], runs[:, -2], runs[:, -1]
        x, (y, half_count, half_square) = piece[:, :size], jnp.unstack(piece[:, size:], axis=1)

        white = _total(root[:, k] * x[:, k, None] for k in range(size))
        variance = 1 + _total(white[:, k] ** 2 for k in range(size))
        error = y - _total(mean[:, k] * x[:, k] for k in range(size))
        pull = _total(root[:, :, k] * white[:, None, k] for k in range(size))
        shrink = pull / (variance + jnp.sqrt(variance))[:, None]
        root = (root - shrink[:, :, None] * white[:, None]).reshape(columns, -1, slots)
        mean += pull * (error / variance)[:, None]
        misfit = error**2 / variance / 2 + half_square
        fit = log_variance_integral(shape, rate, half_count, misfit) - short_log(variance) / 2
        noise = jnp.stack([shape + half_count, rate + misfit], 1)
        grown = jnp.concatenate([root, mean, noise], 1).reshape(-1, slots)
        return jnp.sum(fit, 0), grown


def log_variance_integral(shape: Array, rate: Array, half_count: Array, misfit: Array) -> Array:
    """Return ``log E[v**-half_count * exp(-misfit / v)]``, for ``v ~ InverseGamma(shape, rate)``.

    This is for one row: it takes a ratio of two Gamma functions by its series about their midpoint.
    """
    middle = shape + (half_count - 1) / 2
    fit = half_count * (short_log(middle / rate) + (1 - half_count**2) / (24 * middle**2))
    return fit - (shape + half_count) * jnp.log1p((misfit / rate).astype(jnp.float32))


def short_log(values: Array) -> Array:
    """Single precision is ample for one row's score, and several times quicker."""
    return jnp.log(values.astype(jnp.float32))


def _total(terms: Iterable[Array]) -> Array:
    """Written out, a short sum is fused with its neighbours."""
    return reduce(jnp.add, terms)
