"""The waves, given the levels: their height and length, and then their path."""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.process.autoregression import Sightings, draw_path
from numpyro_betagos.process.variates import open_uniforms, to_normal

_TRIALS, _LONG = 4, 2**18  # Each trial is a pass over the data, so long data get one fewer.
_LONGEST_STEP, _RANGE_OF_STEPS = 0.7, 30.0
_SPREAD_OF_LENGTH = 2.0  # The data say less of the length than of the height.


class Wave(NamedTuple):
    """The logarithms of the waves' standard deviation, and of their correlation length less one."""

    log_height: Array
    log_length: Array

    @property
    def variance(self) -> Array:
        return jnp.exp(2 * self.log_height)

    @property
    def length(self) -> Array:
        return 1 + jnp.exp(self.log_length)

    @property
    def decay(self) -> Array:
        return jnp.exp(-1 / self.length)

    @property
    def fresh(self) -> Array:
        """The variance that each step adds."""
        return -self.variance * jnp.expm1(-2 / self.length)


class WavePrior(NamedTuple):
    """Independent Normal priors of the two logarithms."""

    loc: Wave
    scale: Wave


class Residuals(NamedTuple):
    """The observations less their levels, their precisions, and where runs start."""

    value: Array
    precision: Array
    cut: Array


def redraw_waves(key: Array, wave: Wave, prior: WavePrior, data: Residuals) -> tuple[Wave, Array]:
    """Draw the height and the length with the path integrated out, and then the path.

    A point is drawn near the present values, and trials near that point. The present values are
    then one trial like any other, so choosing among all by their posterior is exact (Tjelmeland
    2004). The size of the steps is drawn afresh, which leaves nothing to tune.
    """
    number = _TRIALS if len(data.value) <= _LONG else _TRIALS - 1
    path, steps, size, choice = open_uniforms(key, data.value.shape, (2, number), (), ())
    steps = to_normal(steps) * _LONGEST_STEP * _RANGE_OF_STEPS**-size
    steps = (steps - steps[:, :1]) * jnp.array([[1], [_SPREAD_OF_LENGTH]])
    trials = Wave(*(jnp.stack(wave)[:, None] + steps))
    seen = data.precision > 0
    sightings = Sightings(data.value, 1 / jnp.where(seen, data.precision, 1), seen)
    decay, fresh = _steps(Wave(*(part[:, None] for part in trials)), data.cut)
    mean, variance = before = sightings.predict(decay, jnp.zeros(()), fresh)
    growth = 1 + data.precision * variance
    misfit = data.precision * (data.value - mean) ** 2 / growth + jnp.log(growth)
    score = jnp.sum(misfit[:1] - misfit, 1)
    score -= sum(((x - m) / s) ** 2 for x, m, s in zip(trials, *prior, strict=True))
    chosen, _ = draw(score / 2, choice)
    wave, before = jax.tree.map(itemgetter(chosen), (trials, before))
    return wave, draw_path(sightings.update(before), *_steps(wave, data.cut), to_normal(path))


def _steps(wave: Wave, cut: Array) -> tuple[Array, Array]:
    """Return each step's decay and fresh variance. Every run has a wave of its own."""
    return jnp.where(cut, 0, wave.decay), jnp.where(cut, wave.variance, wave.fresh)
