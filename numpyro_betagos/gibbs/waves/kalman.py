"""The Kalman filter of a level under a wave, as stretches of observations that can be joined.

An observation is ``level + wave + noise``, and the wave is a stationary AR(1) series. Joining is
associative (Sarkka and Garcia-Fernandez 2021), so one formula makes pieces of observations, makes
runs of pieces, and serves the parallel form.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.loop_forms import by_platform
from numpyro_betagos.process.parallel import prefix_scan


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


def join_groups(
    make: Callable[..., Stretch], start: Array, stop: Array, *inputs: Array, count: Array
) -> Stretch:
    """Make a stretch of each row, and join them in ``count`` groups that lie end to end.

    Further groups must start after the last row of those, and give zeros.
    """
    nothing = Stretch.of_none(jnp.zeros(()))

    def extend(i: Array, earlier: Stretch) -> Stretch:
        return earlier.then(make(*(read(part, i) for part in inputs)))

    def join_group(k: Array, done: tuple[Array]) -> tuple[Array]:
        empty = nothing._replace(carry=nothing.carry + 1)
        whole = lax.fori_loop(read(start, k), read(stop, k), extend, empty)
        return (write(done[0], k, jnp.stack(whole)),)

    def in_turn() -> Array:
        return native_loop(count, join_group, (jnp.zeros((len(start), len(nothing))),))[0]

    def join(earlier: tuple, later: tuple) -> tuple[Array, Stretch]:
        both = jax.tree.map(partial(jnp.where, later[0]), later[1], earlier[1].then(later[1]))
        return earlier[0] | later[0], both

    def at_once() -> Array:
        opens = jnp.zeros(len(inputs[0]), bool).at[start].set(True, mode="drop")
        _, so_far = prefix_scan(join, (opens, jax.vmap(make)(*inputs)))
        return jnp.where(positions(start)[:, None] < count, jnp.stack(so_far, 1)[stop - 1], 0)

    return Stretch(*by_platform(cpu=in_turn, default=at_once).T)
