"""Straight lines in time, each with a precision of its own, under a Gaussian likelihood.

This is a Normal-Inverse-Gamma regression. As a ``Regression`` on the time it would fail in float32,
where a short segment of a long series cannot tell its slope from its intercept. So every line is
held by its level at a time near its own data, where the two are independent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.gamma_integral import gain, log_prior_fit
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.process.variates import log_gamma, streams

_ROUNDING = 1e-6  # of a sum of squared times, from which their variance is taken


class Line(NamedTuple):
    """The components of an atom or an origin. ``precision`` multiplies that of its observations."""

    time: Array
    level: Array
    slope: Array
    precision: Array

    @classmethod
    def of(cls, vectors: Array) -> "Line":
        return cls(*jnp.unstack(vectors, axis=-1))

    def at(self, time: Array) -> Array:
        return self.level + self.slope * (time - self.time)


class Sums(NamedTuple):
    """Weighted sums of the times ``t`` and the residuals ``r``, both measured from an origin."""

    weight: Array
    t: Array
    tt: Array
    r: Array
    rt: Array
    half_count: Array
    half_rr: Array

    @classmethod
    def of(cls, vectors: Array) -> "Sums":
        return cls(*jnp.unstack(vectors, axis=-1))


class _Belief(NamedTuple):
    """A Normal law of lines, less an origin. The level at ``time`` is independent of the slope."""

    time: Array
    level: Array
    slope: Array
    level_precision: Array
    slope_precision: Array


class Lines(NamedTuple):
    """``precision ~ Gamma(shape, shape)``. Given that, the level at time zero and the slope are
    Normal about zero, with ``precision`` times the precisions here.

    Without ``has_slope`` the slope is zero, and without ``has_precision`` the precision is one.
    These flags are values, so that one program serves every choice.
    """

    level_precision: Array
    slope_precision: Array
    shape: Array
    has_slope: ArrayLike = True
    has_precision: ArrayLike = True

    @staticmethod
    def summarise(time: Array, value: Array, weight: Array, half_square: Array) -> Summary:
        """Describe observations, each with a misfit that no line removes. Zero weight is none."""
        zero = jnp.zeros_like(weight)
        sums = Sums(weight, zero, zero, zero, zero, (weight > 0) / 2, half_square)
        return Summary(_stacked(Line(time, value, zero, zero + 1)), _stacked(sums))

    @property
    def forgives_rounding(self) -> bool:
        return False

    @property
    def freedom(self) -> int:
        return 3

    def log_prior(self, atom: Array) -> Array:
        line = Line.of(atom)
        level = line.level - line.slope * line.time
        misfit = (self.level_precision * level**2 + self.slope_precision * line.slope**2) / 2
        return self.shape * jnp.log(line.precision) - line.precision * (self.shape + misfit)

    def restate(self, summary: Summary, origin: Array) -> Array:
        old, new, own = Line.of(summary.origin), Line.of(origin), Sums.of(summary.sums)
        r, rt, misfit = _moved(own, old, new)
        shift = old.time - new.time
        t = own.t + own.weight * shift
        tt = own.tt + shift * (own.t + t)
        return _stacked(
            Sums(own.weight, t, tt, r, rt + shift * r, own.half_count, own.half_rr + misfit)
        )

    def centre(self, summary: Summary) -> Array:
        own = Sums.of(summary.sums)
        blurred = summary._replace(sums=_stacked(own._replace(tt=own.tt * (1 + _ROUNDING))))
        fit, shape, rate = self._posterior(blurred)
        return _stacked(_absolute(fit, Line.of(summary.origin), self._or_one(shape / rate)))

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        (fit, shape, rate), own = self._posterior(known), Sums.of(new.sums)
        old, origin = Line.of(known.origin), Line.of(new.origin)
        time = fit.time + (old.time - origin.time)
        level = fit.level + ((old.level - origin.level) + old.slope * fit.time)
        before = fit._replace(
            time=time,
            level=level - origin.slope * time,
            slope=fit.slope + (old.slope - origin.slope),
        )
        after, misfit = _updated(before, own, self.has_slope)
        sharper = after.level_precision / fit.level_precision
        sharper *= after.slope_precision / fit.slope_precision
        pooled = self._or_one((shape + own.half_count) / (rate + (own.half_rr + misfit)))
        score = _noise_gain(own, origin, pooled) - pooled * misfit - jnp.log(sharper) / 2
        room = log_prior_fit(shape, rate, own.half_count, pooled)
        return score + jnp.where(self.has_precision, room, 0), jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        (fit, shape, rate), (normal_key, gamma_key) = self._posterior(known), streams(key, 2)
        precision = self._or_one(jnp.exp(log_gamma(gamma_key, shape)) / rate)
        level, slope = jax.random.normal(normal_key, (2, *rate.shape), rate.dtype)
        fit = fit._replace(
            level=fit.level + level * lax.rsqrt(precision * fit.level_precision),
            slope=fit.slope + self.has_slope * slope * lax.rsqrt(precision * fit.slope_precision),
        )
        return _stacked(_absolute(fit, Line.of(known.origin), precision))

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        origin, line, own = Line.of(summary.origin), Line.of(atom), Sums.of(summary.sums)
        misfit = _moved(own, origin, line)[2]
        return _noise_gain(own, origin, line.precision) - line.precision * misfit

    def _or_one(self, precision: Array) -> Array:
        return jnp.where(self.has_precision, precision, 1)

    def _posterior(self, known: Summary) -> tuple[_Belief, Array, Array]:
        """Return the law of the line, and the shape and the rate of its precision."""
        origin, own = Line.of(known.origin), Sums.of(known.sums)
        level = origin.slope * origin.time - origin.level
        prior = _Belief(-origin.time, level, -origin.slope, *self[:2])
        fit, misfit = _updated(prior, own, self.has_slope)
        return fit, self.shape + own.half_count, self.shape + (own.half_rr + misfit)


def _updated(old: _Belief, own: Sums, has_slope: ArrayLike) -> tuple[_Belief, Array]:
    """Return the posterior, and its least misfit less that of the data at their origin."""
    weight = jnp.maximum(own.weight, 0)
    time, level = (total / jnp.where(weight > 0, weight, 1) for total in (own.t, own.r))
    spread, trend = jnp.maximum(own.tt - time * own.t, 0), own.rt - time * own.r
    # The two levels are a third piece of evidence on the slope.
    level_precision = old.level_precision + weight
    share, rest = weight / level_precision, old.level_precision / level_precision
    apart, rise, tie = time - old.time, level - old.level, weight * rest
    slope_precision = old.slope_precision + spread + tie * apart**2
    # Each is solved for by itself, since either can be far smaller than their difference.
    slope = (trend + old.slope_precision * old.slope + tie * apart * rise) / slope_precision
    step = (trend - spread * old.slope + tie * apart * (rise - old.slope * apart)) / slope_precision
    slope, step = jnp.where(has_slope, slope, old.slope), jnp.where(has_slope, step, 0)
    slope_precision = jnp.where(has_slope, slope_precision, old.slope_precision)
    misfit = tie * (rise - slope * apart) ** 2 + old.slope_precision * step * step
    misfit = (misfit - level * own.r) / 2 + slope * (spread * slope / 2 - trend)
    mean_time, mean_level = rest * old.time + share * time, rest * old.level + share * level
    new = _Belief(mean_time, mean_level, slope, level_precision, slope_precision)
    return new, jnp.maximum(misfit, -own.half_rr)


def _moved(own: Sums, old: Line, new: Line) -> tuple[Array, Array, Array]:
    """Return the sums ``r`` and ``rt`` about another line, and the growth of the misfit."""
    level = (old.level - new.level) - new.slope * (old.time - new.time)
    slope = old.slope - new.slope
    r, rt = own.r + level * own.weight + slope * own.t, own.rt + level * own.t + slope * own.tt
    return r, rt, (level * (own.r + r) + slope * (own.rt + rt)) / 2


def _absolute(fit: _Belief, origin: Line, precision: Array) -> Line:
    level = origin.level + (origin.slope * fit.time + fit.level)
    return Line(origin.time + fit.time, level, origin.slope + fit.slope, precision)


def _noise_gain(own: Sums, origin: Line, precision: Array) -> Array:
    residual = own.half_count - origin.precision * own.half_rr
    return gain(precision / origin.precision, own.half_count, residual)


def _stacked(scalars: Sequence[Array]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*scalars), -1)
