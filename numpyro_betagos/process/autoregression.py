"""The Kalman filter of a hidden AR(1) series, along the last axis. JAX can differentiate it.

The series is ``w[i] = decay[i] * w[i - 1] + offset[i] + Normal(0, sqrt(fresh[i]))``, where
``decay[0]`` is zero. Where it is ``seen``, ``value[i]`` is ``w[i] + Normal(0, sqrt(noise[i]))``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.process.loop_forms import by_platform
from numpyro_betagos.process.parallel import prefix_scan

Step = tuple[Array, ...]
_BLOCK = 1024  # From JAX 0.12, a CPU interprets a loop over long arrays, at seven times the cost.


class Belief(NamedTuple):
    """A Normal law of each ``w[i]``."""

    mean: Array
    variance: Array

    def log_prob(self, value: Array) -> Array:
        scale = jnp.sqrt(self.variance)
        return -0.5 * ((value - self.mean) / scale) ** 2 - jnp.log(scale * (2 * jnp.pi) ** 0.5)


class Sightings(NamedTuple):
    """What is seen of the series. A value that is not seen must be finite all the same."""

    value: Array
    noise: Array
    seen: Array

    def log_likelihood(self, before: Belief) -> Array:
        spread = before._replace(variance=before.variance + self.noise)
        return jnp.where(self.seen, spread.log_prob(self.value), 0)

    def update(self, before: Belief) -> Belief:
        kept, gain = self._shares(before.variance)
        return Belief(kept * before.mean + gain * self.value, kept * before.variance)

    def predict(self, decay: Array, offset: Array, fresh: Array) -> Belief:
        """Return the law of each ``w[i]`` given the values before it."""
        # One step takes a variance v to (a v + b) / (c v + d), and such maps compose as matrices.
        noise, seen = jnp.where(self.seen, self.noise, 1), self.seen.astype(fresh.dtype)
        maps = noise * decay**2, noise * fresh, seen * decay**2, seen * fresh + noise
        _, above, _, below = _running(_compose_ratios, maps)
        variance = decay**2 * _previous(above / below) + fresh
        kept, gain = self._shares(variance)
        mean = accumulate(kept * decay, kept * offset + gain * self.value)
        return Belief(decay * _previous(mean) + offset, variance)

    def _shares(self, variance: Array) -> tuple[Array, Array]:
        total = variance + self.noise
        return jnp.where(self.seen, self.noise / total, 1), self.seen * (variance / total)


def accumulate(factor: Array, term: Array) -> Array:
    """Return ``x[i] = factor[i] * x[i - 1] + term[i]``, where ``factor[0]`` is zero."""
    return _running(lambda a, b: (a[0] * b[0], b[0] * a[1] + b[1]), (factor, term))[1]


def draw_path(after: Belief, decay: Array, fresh: Array, normal: Array) -> Array:
    """Draw a series without offsets given all its values, from each ``w[i]``'s law given its own
    value and those before. ``normal`` has a standard Normal variate for each."""
    decay, fresh = jnp.roll(decay, -1, -1), jnp.roll(fresh, -1, -1)
    ahead = decay**2 * after.variance + fresh
    kept = fresh / ahead
    own = kept * after.mean + jnp.sqrt(kept * after.variance) * normal
    return accumulate((decay * after.variance / ahead)[..., ::-1], own[..., ::-1])[..., ::-1]


def _previous(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], -1)


def _compose_ratios(earlier: Step, later: Step) -> Step:
    (a, b, c, d), (e, f, g, h) = later, earlier
    product = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
    size = jnp.where(product[3] > 0, product[3], 1)
    return tuple(entry / size for entry in product)


def _running(combine: Callable[[Step, Step], Step], steps: Step) -> Step:
    """Return each step composed with all those before it. The first must ignore its input."""
    steps = tuple(jnp.moveaxis(part, -1, 0) for part in jnp.broadcast_arrays(*steps))

    def scan(total: Step, steps: Step) -> tuple[Step, Step]:
        return lax.scan(lambda total, step: 2 * (combine(total, step),), total, steps)

    def in_turn(steps: Step) -> Step:
        size, lead = len(steps[0]), steps[0].shape[1:]
        block = min(size, max(_BLOCK // math.prod(lead), 16))
        padding = [(0, -size % block), *[(0, 0)] * len(lead)]
        blocks = tuple(jnp.pad(part, padding, "edge").reshape(-1, block, *lead) for part in steps)
        _, totals = lax.scan(scan, tuple(part[0] for part in steps), blocks)
        return tuple(part.reshape(-1, *lead)[:size] for part in totals)

    totals = by_platform(steps, cpu=in_turn, default=lambda steps: prefix_scan(combine, steps))
    return tuple(jnp.moveaxis(part, 0, -1) for part in totals)
