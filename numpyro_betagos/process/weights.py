"""The latent weights ``W``: draws, and the label density with them integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.process.labels import LinkCounts
from numpyro_betagos.process.variates import log_gamma


class Weights(NamedTuple):
    """The chance that a walk passes or stops at each position, in logs.

    Both are kept because either can be too close to zero to recover from the other.

    Attributes:
        log_pass: ``log W``.
        log_stop: ``log(1 - W)``.
    """

    log_pass: Array
    log_stop: Array


def from_logits(logits: Array) -> Weights:
    """Return the weights with ``log(W / (1 - W)) = logits``."""
    return Weights(-jnp.logaddexp(0, -logits), -jnp.logaddexp(0, logits))


def sample_beta(key: Array, alpha: Array, beta: Array) -> Weights:
    """Draw ``W ~ Beta(alpha, beta)`` in log space."""
    passing, stopping = log_gamma(key, jnp.stack([alpha, beta]))
    return from_logits(passing - stopping)


def log_beta_moment(alpha: Array, beta: Array, counts: LinkCounts) -> Array:
    """Return ``log E[W**passes * (1 - W)**stops]`` for ``W ~ Beta(alpha, beta)``.

    This is a difference of two log Beta functions, which can each be a million times its size.
    It can be written with rising factorials in two ways; each element takes the way whose terms
    are smaller.
    """
    passes, stops = counts.passes.astype(alpha.dtype), counts.stops.astype(alpha.dtype)
    few = passes < beta
    return (
        _log_rising(beta, stops)
        + _log_rising(alpha, jnp.where(few, passes, beta))
        - _log_rising(alpha + jnp.where(few, beta, passes), jnp.where(few, passes, beta) + stops)
    )


def _log_rising(start: Array, steps: Array) -> Array:
    """Return ``gammaln(start + steps) - gammaln(start)`` without cancellation at a large start.

    Both arguments are raised by the recurrence until Stirling's series is exact to rounding.
    """
    shift = 12 if jnp.result_type(start, steps) == jnp.float64 else 3
    large = start + shift
    return (
        (large - 0.5) * jnp.log1p(steps / large)
        + steps * (jnp.log(large + steps) - 1)
        + (stirling_remainder(large + steps) - stirling_remainder(large))
        - sum(jnp.log1p(steps / (start + k)) for k in range(shift))
    )


def stirling_remainder(x: Array) -> Array:
    """Return what Stirling's formula leaves of ``gammaln(x)``, for ``x`` of three or more."""
    t = 1 / x**2
    return (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t / 1188)))) / x
