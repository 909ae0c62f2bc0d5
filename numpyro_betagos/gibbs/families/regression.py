"""Normal coefficients under a Gaussian likelihood, whose variance may belong to the atom too."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.families import symmetric
from numpyro_betagos.gibbs.families.gamma_integral import gain, log_prior_fit
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.symmetric import diagonal, dot, times, whitening
from numpyro_betagos.process.variates import log_gamma, streams

MOST_COEFFICIENTS = 16  # An observation's statistics grow as the square, and its cost as the cube.


class _Parts(NamedTuple):
    """A summary's origin and sums. The last three are there if the variance is unknown."""

    origin: Array
    precision: Array
    slope: Array
    noise_precision: Array
    half_count: Array
    misfit: Array

    def misfit_change(self, shift: Array) -> Array:
        """Return the growth of half the sum of squares, when the coefficients leave the origin."""
        return dot(shift, times(self.precision, shift) / 2 - self.slope)


class _Posterior(NamedTuple):
    precision: Array
    root: Array
    offset: Array
    shape: Array
    rate: Array


class Regression(NamedTuple):
    """Coefficients ``b ~ Normal(loc, v * inverse(precision))``, under ``v**-a * exp(-Q(b) / v)``.

    ``Q`` is half a sum of squares. Without ``noise``, ``v`` is 1. With it,
    ``v ~ InverseGamma(*noise)`` is the last component of the atom, and ``1 / v`` of an origin.
    The sums are the lower triangle of the curvature of ``Q``, minus its slope at the origin, and
    with ``noise`` also ``a`` and ``Q`` itself. ``widest`` is the diagonal of the prior's whitening.
    """

    loc: Array
    precision: Array
    widest: Array
    noise: tuple[Array, Array] | None

    @classmethod
    def of(
        cls, loc: Array, precision: Array, noise: tuple[Array, Array] | None = None
    ) -> "Regression":
        return cls(loc, precision, diagonal(whitening(precision)), noise)

    @staticmethod
    def summarise(origin: Array, curvature: Array, slope: Array, *rest: Array) -> Summary:
        """Describe observations by those sums, with ``curvature`` a whole matrix."""
        return Summary(origin, _joined(symmetric.packed(curvature), slope, scalars=rest))

    @property
    def forgives_rounding(self) -> bool:
        return False

    @property
    def freedom(self) -> int:
        return self._size + bool(self.noise)

    def log_prior(self, atom: Array) -> Array:
        gap = atom[..., : self._size] - self.loc
        misfit = dot(gap, times(self.precision, gap)) / 2
        if not self.noise:
            return -misfit
        (shape, rate), variance = self.noise, atom[..., -1]
        return -(shape + 1 + self._size / 2) * jnp.log(variance) - (rate + misfit) / variance

    def restate(self, summary: Summary, origin: Array) -> Array:
        own, size = self._parts(summary), self._size
        shift, triangle = origin[..., :size] - own.origin, summary.sums[..., : _entries(size)]
        rest = (own.half_count, own.misfit + own.misfit_change(shift)) if self.noise else ()
        return _joined(triangle, own.slope - times(own.precision, shift), scalars=rest)

    def centre(self, summary: Summary) -> Array:
        own = self._parts(summary)
        fit = self._posterior(own)
        rest = (fit.shape / fit.rate,) if self.noise else ()
        return _joined(own.origin + fit.offset, scalars=rest)

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        old, own = self._parts(known), self._parts(new)
        fit = self._posterior(old)
        start = fit.offset - (own.origin - old.origin)
        root = whitening(fit.precision + own.precision, diagonal(fit.root))
        step, shift = _compromise(root, fit.precision, start, own)
        misfit = dot(step, times(fit.precision, step)) / 2 + own.misfit_change(shift)
        score = jnp.log(diagonal(root) / diagonal(fit.root)).sum(-1)
        if not self.noise:
            return score - misfit, jnp.ones_like(score)
        misfit = jnp.maximum(misfit, -own.misfit)
        pooled = (fit.shape + own.half_count) / (fit.rate + (own.misfit + misfit))
        score += _noise_gain(own, pooled) - pooled * misfit
        score += log_prior_fit(fit.shape, fit.rate, own.half_count, pooled)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        own, (normal_key, gamma_key) = self._parts(known), streams(key, 2)
        fit = self._posterior(own)
        error = symmetric.coloured(fit.root, jax.random.normal(normal_key, fit.offset.shape, float))
        if not self.noise:
            return own.origin + (fit.offset + error)
        log_shape = log_gamma(gamma_key, jnp.broadcast_to(fit.shape, fit.rate.shape))
        # A vague prior puts mass beyond the largest float.
        variance = jnp.minimum(jnp.exp(jnp.log(fit.rate) - log_shape), jnp.finfo(error.dtype).max)
        error *= lax.sqrt(variance)[..., None]
        return _joined(own.origin + (fit.offset + error), scalars=(variance,))

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        own = self._parts(summary)
        misfit = own.misfit_change(atom[..., : self._size] - own.origin)
        if not self.noise:
            return -misfit
        return _noise_gain(own, 1 / atom[..., -1]) - misfit / atom[..., -1]

    @property
    def _size(self) -> int:
        return self.loc.shape[-1]

    def _parts(self, summary: Summary) -> _Parts:
        (origin, sums), size = summary, self._size
        precision, slope = symmetric.unpacked(sums, size), sums[..., _entries(size) :][..., :size]
        rest = origin[..., -1], sums[..., -2], sums[..., -1]
        return _Parts(origin[..., :size], precision, slope, *rest)

    def _posterior(self, own: _Parts) -> _Posterior:
        precision = self.precision + own.precision
        root = whitening(precision, self.widest)
        step, offset = _compromise(root, self.precision, self.loc - own.origin, own)
        shape, rate = self.noise or (own.half_count, own.misfit)
        misfit = jnp.maximum(own.misfit + own.misfit_change(offset), 0)
        rate += misfit + dot(step, times(self.precision, step)) / 2
        return _Posterior(precision, root, offset, shape + own.half_count, rate)


def _compromise(root: Array, prior: Array, mean: Array, own: _Parts) -> list[Array]:
    """Return the posterior mean, less a prior's ``mean`` and less the origin of ``own``.

    Each is solved for by itself, since either can be far smaller than their difference.
    """
    pulls = times(own.precision, mean), -times(prior, mean)
    return [symmetric.solve(root, own.slope - pull) for pull in pulls]


def _noise_gain(own: _Parts, noise_precision: Array) -> Array:
    residual = own.half_count - own.noise_precision * own.misfit
    return gain(noise_precision / own.noise_precision, own.half_count, residual)


def _entries(size: int) -> int:
    return size * (size + 1) // 2


def _joined(*vectors: Array, scalars: tuple[Array, ...]) -> Array:
    parts = [*vectors, *(scalar[..., None] for scalar in scalars)]
    lead = jnp.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(x, (*lead, x.shape[-1])) for x in parts], -1)
