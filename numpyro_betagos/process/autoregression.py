"""The Kalman filter of a hidden AR(1) series, along the last axis. JAX can differentiate it.

The series is ``w[i] = decay[i] * w[i - 1] + offset[i] + Normal(0, sqrt(fresh[i]))``, where
``decay[0]`` is zero. Where it is ``seen``, ``value[i]`` is ``w[i] + Normal(0, sqrt(noise[i]))``.
"""

import math
from collections.abc import Callable
from functools import partial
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
        kept, gain = self.shares(before.variance)
        return Belief(kept * before.mean + gain * self.value, kept * before.variance)

    def predict(self, decay: Array, offset: Array, fresh: Array) -> Belief:
        """Return the law of each ``w[i]`` given the values before it."""

        def advance(known: Step, row: Step) -> tuple[Step, Step]:
            decay, offset, fresh, *seen = row
            before = Belief(decay * known[0] + offset, decay**2 * known[1] + fresh)
            return tuple(Sightings(*seen).update(before)), before

        def in_turn(*rows: Array) -> Belief:
            return Belief(*_scan(advance, 2, rows))

        return by_platform(decay, offset, fresh, *self, cpu=in_turn, default=_predict_at_once)

    def shares(self, variance: Array) -> tuple[Array, Array]:
        """Return the weights of a belief of this variance, and of the value, in their mean."""
        total = variance + self.noise
        return jnp.where(self.seen, self.noise / total, 1), self.seen * (variance / total)


def accumulate(factor: Array, term: Array) -> Array:
    """Return ``x[i] = factor[i] * x[i - 1] + term[i]``, where ``factor[0]`` is zero."""

    def in_turn(*rows: Array) -> Array:
        return _scan(lambda x, row: 2 * ((row[0] * x[0] + row[1],),), 1, rows)[0]

    def at_once(*rows: Array) -> Array:
        return _composed(lambda a, b: (a[0] * b[0], b[0] * a[1] + b[1]), rows)[1]

    return by_platform(factor, term, cpu=in_turn, default=at_once)


def draw_path(after: Belief, decay: Array, fresh: Array, normal: Array) -> Array:
    """Draw a series without offsets given all its values, from each ``w[i]``'s law given its own
    value and those before. ``normal`` has a standard Normal variate for each."""
    decay, fresh = jnp.roll(decay, -1, -1), jnp.roll(fresh, -1, -1)
    ahead = decay**2 * after.variance + fresh
    kept = fresh / ahead
    own = kept * after.mean + jnp.sqrt(kept * after.variance) * normal
    return accumulate((decay * after.variance / ahead)[..., ::-1], own[..., ::-1])[..., ::-1]


def _predict_at_once(decay: Array, offset: Array, fresh: Array, *rows: Array) -> Belief:
    """A step takes a variance v to (a v + b) / (c v + d), and such maps compose as matrices."""
    sightings = Sightings(*rows)
    noise, seen = jnp.where(sightings.seen, sightings.noise, 1), sightings.seen.astype(fresh.dtype)
    maps = noise * decay**2, noise * fresh, seen * decay**2, seen * fresh + noise
    _, above, _, below = _composed(_compose_ratios, maps)
    variance = decay**2 * _previous(above / below) + fresh
    kept, gain = sightings.shares(variance)
    mean = accumulate(kept * decay, kept * offset + gain * sightings.value)
    return Belief(decay * _previous(mean) + offset, variance)


def _previous(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], -1)


def _compose_ratios(earlier: Step, later: Step) -> Step:
    (a, b, c, d), (e, f, g, h) = later, earlier
    product = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
    size = jnp.where(product[3] > 0, product[3], 1)
    return tuple(entry / size for entry in product)


def _composed(combine: Callable[[Step, Step], Step], steps: Step) -> Step:
    """Return each step composed with all those before it. The first must ignore its input."""
    steps = tuple(jnp.moveaxis(part, -1, 0) for part in jnp.broadcast_arrays(*steps))
    return tuple(jnp.moveaxis(part, 0, -1) for part in prefix_scan(combine, steps))


def _scan(advance: Callable[[Step, Step], tuple[Step, Step]], carried: int, rows: Step) -> Step:
    """Run ``lax.scan`` along the last axis, in blocks, from ``carried`` arrays of zeros."""
    *lead, size = jnp.broadcast_shapes(*map(jnp.shape, rows))
    block = min(size, max(_BLOCK >> (math.prod(lead) - 1).bit_length(), 16))

    def in_blocks(part: Array) -> Array:
        part = jnp.moveaxis(jnp.broadcast_to(part, (*jnp.shape(part)[:-1], size)), -1, 0)
        padded = jnp.pad(part, [(0, -size % block)] + [(0, 0)] * (part.ndim - 1), "edge")
        return padded.reshape(-1, block, *part.shape[1:])

    start = (jnp.zeros(lead, jnp.result_type(*rows)),) * carried
    _, outputs = lax.scan(partial(lax.scan, advance), start, tuple(map(in_blocks, rows)))
    return tuple(jnp.moveaxis(part.reshape(-1, *lead)[:size], 0, -1) for part in outputs)
