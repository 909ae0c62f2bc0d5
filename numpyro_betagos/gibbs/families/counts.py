"""Families for counts: rates with exposure, and shares of categories."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.gamma_integral import (
    gain,
    log_integral,
    log_prior_fit,
    sharpening,
)
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.process.variates import log_gamma

_ROUNDING = 1e-3  # of the count that the origin expects


class GammaPoisson(NamedTuple):
    """Independent ``Gamma(shape, rate)`` components ``x``, under ``x**count * exp(-x * exposure)``.

    The sums are every component's exposure, and then its count less what the origin expects.
    """

    shape: Array
    rate: Array

    def summarise(self, count: Array, exposure: Array) -> Summary:
        """Describe observations, with their components on the last axis."""
        origin = _positive((self.shape + count) / (self.rate + exposure))
        return Summary(origin, jnp.concatenate([exposure, count - origin * exposure], -1))

    @property
    def forgives_rounding(self) -> bool:
        return False

    @property
    def freedom(self) -> int:
        return self.shape.shape[-1]

    def log_prior(self, atom: Array) -> Array:
        return jnp.sum((self.shape - 1) * jnp.log(atom) - self.rate * atom, -1)

    def restate(self, summary: Summary, origin: Array) -> Array:
        _, exposure, residual = _rates(summary)
        residual += exposure * (summary.origin - origin)
        return jnp.concatenate([jnp.broadcast_to(exposure, residual.shape), residual], -1)

    def centre(self, summary: Summary) -> Array:
        return _positive(jnp.divide(*self._posterior(summary)))

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        count, exposure, residual = _rates(new)
        score = log_integral(*self._posterior(known), count, exposure, new.origin, residual).sum(-1)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        shape, rate = self._posterior(known)
        return _positive(jnp.exp(log_gamma(key, shape) - jnp.log(rate)))

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        count, _, residual = _rates(summary)
        return gain(_positive(atom / summary.origin), count, residual).sum(-1)

    def _posterior(self, known: Summary) -> tuple[Array, Array]:
        count, exposure, _ = _rates(known)
        return self.shape + count, self.rate + exposure


class DirichletCategorical(NamedTuple):
    """Shares ``p ~ Dirichlet(concentration)``, under ``prod(p**count)``. The sums are the counts.

    Two categories make the Beta-binomial family.
    """

    concentration: Array

    def summarise(self, count: Array) -> Summary:
        """Describe observations, with their categories on the last axis."""
        return Summary(self.centre(Summary(count, count)), count)

    @property
    def forgives_rounding(self) -> bool:
        return False

    @property
    def freedom(self) -> int:
        return self.concentration.shape[-1] - 1

    def log_prior(self, atom: Array) -> Array:
        return jnp.sum((self.concentration - 1) * jnp.log(atom), -1)

    def restate(self, summary: Summary, origin: Array) -> Array:
        return jnp.broadcast_arrays(summary.sums, origin)[0]

    def centre(self, summary: Summary) -> Array:
        shape = self.concentration + summary.sums
        return _positive(shape / shape.sum(-1, keepdims=True))

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        # Each category is a Poisson count over the total, and the total itself tells nothing.
        shape, count = self.concentration + known.sums, new.sums
        rate, trials = shape.sum(-1, keepdims=True), count.sum(-1, keepdims=True)
        pooled = (shape + count) / (rate + trials)
        score = log_prior_fit(shape, rate, count, pooled).sum(-1) - sharpening(rate, trials)[..., 0]
        score += self.log_likelihood(new, pooled)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        return _positive(jax.nn.softmax(log_gamma(key, self.concentration + known.sums)))

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        origin, count = summary
        residual = count - origin * count.sum(-1, keepdims=True)
        return gain(_positive(atom / origin), count, residual).sum(-1)


def _rates(summary: Summary) -> tuple[Array, Array, Array]:
    """Return the count, the exposure and the residual. Rounding never makes a count negative."""
    size = summary.origin.shape[-1]
    exposure, residual = summary.sums[..., :size], summary.sums[..., size:]
    expected = summary.origin * exposure
    count = expected + residual
    return (
        jnp.where(count > -_ROUNDING * expected, jnp.maximum(count, 0), count),
        exposure,
        residual,
    )


def _positive(values: Array) -> Array:
    return jnp.maximum(values, jnp.finfo(values.dtype).tiny)
