"""The waves, given the levels: their height and length, and then their path."""

from operator import attrgetter, itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.loops.folds import Recurrence
from numpyro_betagos.gibbs.waves.kalman import Stretch
from numpyro_betagos.process.variates import few_uniforms, open_uniform, streams, to_normal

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


def redraw_waves(
    key: Array, wave: Wave, prior: WavePrior, data: Residuals, count: Array
) -> tuple[Wave, Array]:
    """Draw the height and the length with the path integrated out, and then the path.

    A point is drawn near the present values, and trials near that point. The present values are
    then one trial like any other, so choosing among all by their posterior is exact (Tjelmeland
    2004). The size of the steps is drawn afresh, which leaves nothing to tune.
    """
    number = _TRIALS if len(data.value) <= _LONG else _TRIALS - 1
    trials_key, path_key = streams(key, 2)
    steps, size, choice = few_uniforms(trials_key, (2, number), (), ())
    path = open_uniform(path_key, data.value.shape)
    steps = to_normal(steps) * _LONGEST_STEP * _RANGE_OF_STEPS**-size
    steps = (steps - steps[:, :1]) * jnp.array([[1], [_SPREAD_OF_LENGTH]])
    trials = Wave(*(jnp.stack(wave)[:, None] + steps))
    mean, variance = lax.map(lambda trial: _predict(trial, data, count), trials)
    growth = 1 + data.precision * variance
    misfit = data.precision * (data.value - mean) ** 2 / growth + jnp.log(growth)
    score = jnp.sum(misfit[:1] - misfit, 1)
    score -= sum(((x - m) / s) ** 2 for x, m, s in zip(trials, *prior, strict=True))
    chosen, _ = draw(score / 2, choice)
    wave, mean, variance = jax.tree.map(itemgetter(chosen), (trials, mean, variance))
    known = _update(mean, variance, data.value, data.precision)
    return wave, _sample_backward(wave, known, to_normal(path), data.cut, count)


def _predict(wave: Wave, data: Residuals, count: Array) -> tuple[Array, ...]:
    """Return the Kalman filter's mean and variance of the wave, before each observation."""
    constants = wave.decay, wave.fresh, wave.variance

    def advance(known: tuple, value: Array, precision: Array, cut: Array) -> tuple[tuple, tuple]:
        decay, fresh = _entering(cut, *constants)
        predicted = decay * known[0], decay**2 * known[1] + fresh
        return _update(*predicted, value, precision), predicted

    def summarise(value: Array, precision: Array, cut: Array) -> Stretch:
        return Stretch.of_one(value, precision, *_entering(cut, *constants))

    recurrence = Recurrence(advance, summarise, Stretch.then, attrgetter("wave", "variance"))
    return recurrence.run(*data, count=count)


def _update(mean: Array, variance: Array, value: Array, precision: Array) -> tuple[Array, Array]:
    variance /= 1 + precision * variance
    return mean + precision * variance * (value - mean), variance


def _sample_backward(wave: Wave, known: tuple, normal: Array, cut: Array, count: Array) -> Array:
    mean, variance = known
    is_last = jnp.roll(cut, -1).at[count - 1].set(True)
    decay, fresh = _entering(is_last, wave.decay, wave.fresh, wave.variance)
    ahead = decay**2 * variance + fresh
    kept = fresh / ahead
    steps = decay * variance / ahead, kept * mean + jnp.sqrt(kept * variance) * normal

    def back(later: Array, share: Array, own: Array) -> tuple[Array, tuple[Array]]:
        return share * later + own, (share * later + own,)

    def compose(later: tuple, own: tuple) -> tuple[Array, Array]:
        return own[0] * later[0], own[0] * later[1] + own[1]

    recurrence = Recurrence(back, lambda *step: step, compose, itemgetter(1))
    return recurrence.run(*steps, count=count, reverse=True)[0]


def _entering(cut: Array, decay: Array, fresh: Array, variance: Array) -> tuple[Array, Array]:
    return jnp.where(cut, 0, decay), jnp.where(cut, variance, fresh)
