"""Normal coefficients under a Gaussian likelihood, whose variance may belong to the atom too."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from numpyro_betagos.gibbs.families import symmetric
from numpyro_betagos.gibbs.families.gamma_integral import gain, log_prior_fit
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.symmetric import Triangle, Vector, dot, times
from numpyro_betagos.process.variates import log_gamma, streams

MOST_COEFFICIENTS = 6  # The arithmetic is written out, so its compilation grows as the cube.


class _Parts(NamedTuple):
    """A summary's origin and sums. The last three are there if the variance is unknown."""

    origin: Vector
    precision: Triangle
    slope: Vector
    noise_precision: Array
    half_count: Array
    misfit: Array

    def misfit_change(self, shift: Vector) -> Array:
        """Return the growth of half the sum of squares, when the coefficients leave the origin."""
        return dot(shift, times(self.precision, shift)) / 2 - dot(shift, self.slope)


class _Posterior(NamedTuple):
    precision: Triangle
    root: Triangle
    offset: Vector
    shape: Array
    rate: Array


class Regression(NamedTuple):
    """Coefficients ``b ~ Normal(loc, v * inverse(precision))``, under ``v**-a * exp(-Q(b) / v)``.

    ``Q`` is half a sum of squares. Without ``noise``, ``v`` is 1. With it,
    ``v ~ InverseGamma(*noise)`` is the last component of the atom, and ``1 / v`` of an origin.

    The sums are the lower triangle of the curvature of ``Q``, minus its slope at the origin, and
    with ``noise`` also ``a`` and ``Q`` itself.
    """

    loc: Array
    precision: Array
    noise: tuple[Array, Array] | None = None

    @staticmethod
    def summarise(origin: Array, curvature: Array, slope: Array, *rest: Array) -> Summary:
        """Describe observations by those sums, with ``curvature`` a whole matrix."""
        triangle = curvature[..., *np.tril_indices(slope.shape[-1])]
        return Summary(
            origin, jnp.concatenate([triangle, slope, *(x[..., None] for x in rest)], -1)
        )

    @property
    def forgives_rounding(self) -> bool:
        return False

    @property
    def freedom(self) -> int:
        return len(self.loc) + bool(self.noise)

    def log_prior(self, atom: Array) -> Array:
        gap = atom[..., : len(self.loc)] - self.loc
        misfit = jnp.sum(gap[..., None] * self.precision * gap[..., None, :], (-2, -1)) / 2
        if not self.noise:
            return -misfit
        (shape, rate), variance = self.noise, atom[..., -1]
        return -(shape + 1 + len(self.loc) / 2) * jnp.log(variance) - (rate + misfit) / variance

    def restate(self, summary: Summary, origin: Array) -> Array:
        own = self._parts(summary)
        shift = _minus(jnp.unstack(origin, axis=-1), own.origin)
        sums = [entry for row in own.precision for entry in row]
        sums += _minus(own.slope, times(own.precision, shift))
        sums += [own.half_count, own.misfit + own.misfit_change(shift)] if self.noise else []
        return _stacked(sums)

    def centre(self, summary: Summary) -> Array:
        own = self._parts(summary)
        fit = self._posterior(own)
        origin = [a + b for a, b in zip(own.origin, fit.offset, strict=True)]
        return _stacked([*origin, fit.shape / fit.rate] if self.noise else origin)

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        old, own = self._parts(known), self._parts(new)
        fit = self._posterior(old)
        start = _minus(fit.offset, _minus(own.origin, old.origin))
        root = symmetric.factor(symmetric.plus(fit.precision, own.precision), fit.root)
        step, shift = self._compromise(root, fit.precision, start, own)
        misfit = dot(step, times(fit.precision, step)) / 2 + own.misfit_change(shift)
        score = jnp.log(math.prod(a[-1] / b[-1] for a, b in zip(root, fit.root, strict=True)))
        if not self.noise:
            return score - misfit, jnp.ones_like(score)
        misfit = jnp.maximum(misfit, -own.misfit)
        pooled = (fit.shape + own.half_count) / (fit.rate + (own.misfit + misfit))
        score += self._noise_gain(own, pooled) - pooled * misfit
        return score + log_prior_fit(fit.shape, fit.rate, own.half_count, pooled), jnp.ones_like(
            score
        )

    def draw(self, key: Array, known: Summary) -> Array:
        own, (normal_key, gamma_key) = self._parts(known), streams(key, 2)
        fit = self._posterior(own)
        white = jax.random.normal(normal_key, (len(self.loc), *own.origin[0].shape), float)
        variance = []
        if self.noise:
            log_variance = jnp.log(fit.rate) - log_gamma(gamma_key, fit.shape)
            # A vague prior puts mass beyond the largest float.
            variance = [jnp.minimum(jnp.exp(log_variance), jnp.finfo(white.dtype).max)]
            white *= lax.sqrt(variance[0])
        parts = zip(own.origin, fit.offset, symmetric.backward(fit.root, list(white)), strict=True)
        return _stacked([origin + (offset + error) for origin, offset, error in parts] + variance)

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        own = self._parts(summary)
        misfit = own.misfit_change(_minus(jnp.unstack(atom, axis=-1), own.origin))
        if not self.noise:
            return -misfit
        return self._noise_gain(own, 1 / atom[..., -1]) - misfit / atom[..., -1]

    def _parts(self, summary: Summary) -> _Parts:
        size = len(self.loc)
        origin, sums = (jnp.unstack(part, axis=-1) for part in summary)
        triangle, slope = symmetric.from_flat(sums, size), sums[size * (size + 1) // 2 :][:size]
        return _Parts(origin[:size], triangle, slope, origin[-1], sums[-2], sums[-1])

    def _posterior(self, own: _Parts) -> _Posterior:
        prior = [[self.precision[i, j] for j in range(i + 1)] for i in range(len(self.loc))]
        precision = symmetric.plus(prior, own.precision)
        root = symmetric.factor(precision, symmetric.factor(prior))
        step, offset = self._compromise(root, prior, _minus(list(self.loc), own.origin), own)
        shape, rate = self.noise or (own.half_count, own.misfit)
        misfit = jnp.maximum(own.misfit + own.misfit_change(offset), 0)
        rate += misfit + dot(step, times(prior, step)) / 2
        return _Posterior(precision, root, offset, shape + own.half_count, rate)

    @staticmethod
    def _compromise(root: Triangle, prior: Triangle, mean: Vector, own: _Parts) -> list[Vector]:
        """Return the posterior mean, less a prior's ``mean`` and less the origin of ``own``.

        Each is solved for by itself, since either can be far smaller than their difference.
        """
        pulls = times(own.precision, mean), [-pull for pull in times(prior, mean)]
        return [symmetric.solve(root, _minus(own.slope, pull)) for pull in pulls]

    @staticmethod
    def _noise_gain(own: _Parts, noise_precision: Array) -> Array:
        residual = own.half_count - own.noise_precision * own.misfit
        return gain(noise_precision / own.noise_precision, own.half_count, residual)


def _minus(first: Vector, second: Vector) -> list[Array]:
    return [a - b for a, b in zip(first, second, strict=False)]


def _stacked(scalars: Vector) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*scalars), -1)
