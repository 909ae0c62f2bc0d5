"""The Kalman filter of a level under a wave, as stretches of observations that can be joined.

An observation is ``level + wave + noise``, and the wave is a stationary AR(1) series. Joining is
associative (Sarkka and Garcia-Fernandez 2021), so one formula makes pieces of observations, makes
runs of pieces, and serves the parallel form.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.loops.folds import Recurrence


class Stretch(NamedTuple):
    """What some consecutive observations say, given the wave ``w`` before them and the level ``x``.

    The wave at their end is ``Normal(carry * w + wave - pull * x, variance)``. Their log likelihood
    is ``on_w * w + on_x * x - (ww * w**2 + xx * x**2) / 2 - wx * w * x``, plus a constant.
    """

    carry: Array
    wave: Array
    pull: Array
    variance: Array
    ww: Array
    wx: Array
    xx: Array
    on_w: Array
    on_x: Array

    @classmethod
    def of_one(cls, value: Array, precision: Array, decay: Array, fresh: Array) -> Self:
        """One observation, whose wave is ``decay`` of the last plus noise of variance ``fresh``."""
        kept = 1 / (1 + fresh * precision)
        xx = precision * kept
        wx, gain = xx * decay, fresh * xx
        wave = decay * kept, gain * value, gain, fresh * kept
        return cls(*wave, wx * decay, wx, xx, wx * value, xx * value)

    @classmethod
    def of_none(cls, variance: Array) -> Self:
        """The start of a run, at which the wave is drawn afresh."""
        return cls(*[jnp.zeros_like(variance)] * len(cls._fields))._replace(variance=variance)

    def then(self, later: "Stretch") -> "Stretch":
        """Integrate out the wave between this stretch and the next."""
        share = 1 / (1 + self.variance * later.ww)
        carry, spread = later.carry * share, self.variance * share
        on_wave = share * (later.on_w - later.ww * self.wave)
        coupling = share * (later.wx - later.ww * self.pull)
        lost = self.pull * (coupling + share * later.wx) + spread * later.wx**2
        middle = share * self.wave + spread * later.on_w
        return Stretch(
            carry * self.carry,
            later.carry * middle + later.wave,
            carry * (self.pull + self.variance * later.wx) + later.pull,
            later.carry**2 * spread + later.variance,
            self.ww + share * later.ww * self.carry**2,
            self.wx + self.carry * coupling,
            self.xx + (later.xx - lost),
            self.on_w + self.carry * on_wave,
            self.on_x + (later.on_x - self.pull * on_wave - later.wx * middle),
        )

    def log_link(self, later: "Stretch") -> Array:
        """Return what :meth:`then` adds to the constants of the two log likelihoods."""
        growth = self.variance * later.ww
        fit = self.wave * (2 * later.on_w - later.ww * self.wave) + self.variance * later.on_w**2
        return (fit / (1 + growth) - jnp.log(1 + growth)) / 2

    def about(self, level: Array) -> tuple["Stretch", Array]:
        """Measure ``x`` from ``level``. Also return the log likelihood there, less that at zero."""
        moved = self._replace(
            wave=self.wave - self.pull * level,
            on_w=self.on_w - self.wx * level,
            on_x=self.on_x - self.xx * level,
        )
        return moved, level * (self.on_x - self.xx * level / 2)


def join_within(
    make: Callable[..., Stretch], starts: Array, *inputs: Array, count: Array
) -> Stretch:
    """Make a stretch of each row, and join it to all those since the last row that ``starts``."""

    def join(earlier: tuple, later: tuple) -> tuple[Array, Stretch]:
        return earlier[0] | later[0], _unless(later[0], earlier[1], later[1])

    def advance(earlier: Stretch, starts: Array, *row: Array) -> tuple[Stretch, Stretch]:
        both = _unless(starts, earlier, make(*row))
        return both, both

    recurrence = Recurrence(advance, lambda starts, *row: (starts, make(*row)), join, itemgetter(1))
    return Stretch(*recurrence.run(starts, *inputs, count=count))


def _unless(starts: Array, earlier: Stretch, later: Stretch) -> Stretch:
    return jax.tree.map(partial(jnp.where, starts), later, earlier.then(later))
