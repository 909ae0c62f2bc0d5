"""Cutting correlated noise into independent stretches, by pinning it between observations.

Each step of the hidden AR(1) series is taken in two halves, and a *pin* is its value in between.
Given the pins at both ends, a stretch is independent of the rest. If the stretch has one atom, its
likelihood is then a sum of terms in that atom alone. The level can still jump at a pin, even
without white noise. Every pin holds the atoms back a little, so the moves ask for few.
"""

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.noise.tails import draw_weights
from numpyro_betagos.process.autoregression import Belief, Sightings, draw_path
from numpyro_betagos.process.correlated_noise import CorrelatedNoise
from numpyro_betagos.process.variates import open_uniform, streams, to_normal


def draw_pins(key: Array, noise: CorrelatedNoise, value: Array) -> Array:
    """Draw the pin before each observation."""
    (path_key, pins_key), (decay, _) = streams(key, 2), noise.steps()
    path, size = _draw_wave(path_key, noise, noise.sightings(value)), jnp.abs(decay)
    mean = jnp.sqrt(size) * (jnp.roll(path, 1, -1) + jnp.sign(decay) * path) / (1 + size)
    return mean + jnp.sqrt((1 - size) / (1 + size)) * to_normal(open_uniform(pins_key, path.shape))


def pinned_terms(noise: CorrelatedNoise, value: Array, pins: Array, joined: Array | None) -> Array:
    """Return the log density of the values and the pins, as a term for each observation.

    There is no pin before an observation that is ``joined`` to the one before it. With None there
    are pins everywhere, and the terms are computed one by one, in a way that a proof can read.
    """
    sightings, (decay, fresh) = noise.sightings(value), noise.steps()
    size = jnp.abs(decay)
    before = Belief(jnp.sign(decay) * jnp.sqrt(size) * pins, 1 - size)
    if joined is not None:
        offset, fresh = jnp.where(joined, 0, before.mean), jnp.where(joined, fresh, 1 - size)
        before = sightings.predict(jnp.where(joined, decay, 0), offset, fresh)
    after, size = sightings.update(before), jnp.roll(size, -1, -1)
    pin = Belief(jnp.sqrt(size) * after.mean, size * after.variance + (1 - size))
    ending = pin.log_prob(jnp.roll(pins, -1, -1))
    if joined is not None:
        ending = jnp.where(jnp.roll(joined, -1, -1), 0, ending)
    return sightings.log_likelihood(before) - sightings.seen * jnp.log(noise.scale) + ending


def redraw_weights(
    key: Array, noise: CorrelatedNoise, value: Array, weights: Array, df: Array
) -> Array:
    """Redraw the ``weights`` that make white noise Student-t. ``noise`` has them already."""
    (path_key, weights_key), sightings = streams(key, 2), noise.sightings(value)
    misfit = (sightings.value - _draw_wave(path_key, noise, sightings)) ** 2
    counts = sightings.seen & (sightings.noise > 0)
    squares = jnp.where(counts, misfit / (sightings.noise * weights), 0)
    return draw_weights(weights_key, df, squares, counts)


def _draw_wave(key: Array, noise: CorrelatedNoise, sightings: Sightings) -> Array:
    decay, fresh = noise.steps()
    after = sightings.update(sightings.predict(decay, 0 * decay, fresh))
    return draw_path(after, decay, fresh, to_normal(open_uniform(key, after.mean.shape)))
