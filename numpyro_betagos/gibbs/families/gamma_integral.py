"""The integral of a Poisson likelihood over a Gamma rate, as a sum of small terms.

Its usual form is a difference of log Gamma functions, which in float32 has no digits left at a
million counts. This one is made of deviances, as in Loader (2000).
"""

import math

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.process.weights import stirling_remainder


def deviance(ratio: Array) -> Array:
    """Return what one count loses under ``ratio`` times the rate that fits it best."""
    return (ratio - 1) - jnp.log(ratio)


def sharpening(shape: Array, count: Array) -> Array:
    """Return the log ratio of a Gamma density's width after ``count`` more events and before."""
    return log_width(shape + count) - log_width(shape)


def log_integral(
    shape: Array, rate: Array, count: Array, exposure: Array, origin: Array, residual: Array
) -> Array:
    """Return ``log E[L(x) / L(origin)]``, for ``L(x) = x**count * exp(-x * exposure)``.

    Here ``x ~ Gamma(shape, rate)``, and ``residual`` is ``count - origin * exposure``.
    """
    pooled = (shape + count) / (rate + exposure)
    return gain(pooled / origin, count, residual) + log_prior_fit(shape, rate, count, pooled)


def gain(ratio: Array, count: Array, residual: Array) -> Array:
    """Return ``log L(ratio * origin) - log L(origin)``."""
    # Far from the origin, the terms of the second form would cancel.
    far = count * jnp.log(ratio) - (ratio - 1) * (count - residual)
    return jnp.where(ratio > 2, far, (ratio - 1) * residual - count * deviance(ratio))


def log_prior_fit(shape: Array, rate: Array, count: Array, pooled: Array) -> Array:
    """Return the log ratio of the prior's density to the posterior's, at its mean ``pooled``."""
    return sharpening(shape, count) - shape * deviance(pooled * rate / shape)


def log_width(x: Array) -> Array:
    """Return ``gammaln(x) - x * log(x) + x - log(2 * pi) / 2``, without cancellation."""
    shift = 12 if x.dtype == jnp.float64 else 3
    small = jnp.minimum(x, shift)
    rising = math.prod((small + k for k in range(1, shift)), start=jnp.ones_like(x))
    large, log_x = jnp.where(x < shift, x + shift, x), jnp.log(x)
    raised = (large - 0.5) * jnp.log(large) - shift - jnp.log(rising) - (x + 1) * log_x
    return stirling_remainder(large) + jnp.where(x < shift, raised, -log_x / 2)
