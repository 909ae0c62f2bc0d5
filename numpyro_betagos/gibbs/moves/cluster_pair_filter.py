"""Sharing the members of two clusters out afresh, along the whole sequence.

Given the weights, the two clusters' total mass does not depend on who is in which. With the labels
summed out, a member joins the first with probability ``s``, the first one's share of that mass, and
then moves ``s`` towards its own side. So the past matters through one number. A backward pass finds
the likelihood of the future on a grid of ``logit(s)``. A forward pass then draws each member's side
with the true ``s``, and returns the importance weight that corrects for the grid.

Beyond the grid that likelihood is linear in the lesser share, as it is under short memory.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, sigmoid

from numpyro_betagos.gibbs.label_prior import NEVER
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write

_POINTS, _REACH = 32, 7.0
_STEP = 2 * _REACH / (_POINTS - 1)
_SHARES = 1 / (1 + np.exp(-np.linspace(-_REACH, _REACH, _POINTS)))
_TINY = 1e-30


class Future(NamedTuple):
    """The likelihood of the members after each one, up to a factor for each row.

    Attributes:
        grid: Its value at each share.
        ends: Its log if the first cluster, or the second, has all the mass; and then if it is the
            only one to have opened.
    """

    grid: Array
    ends: Array

    @classmethod
    def blank(cls, size: int) -> "Future":
        """Return what follows the last member. The second cluster may stay empty."""
        return cls(jnp.ones((size, _POINTS)), jnp.zeros((size, 4)).at[:, 3].set(NEVER))

    def row(self, i: Array | int) -> "Future":
        return Future(read(self.grid, i), read(self.ends, i))


class Members(NamedTuple):
    """The prior's part, for each of the first ``size`` members in order.

    Attributes:
        size: The number of members.
        log_kept: The log share of the total mass that earlier members keep when this one joins.
        log_taken: That which it takes.
        log_open: The log odds of opening a cluster, against joining one of the two.
        log_second: One more log weight, for the second cluster's opening at all.
    """

    size: Array
    log_kept: Array
    log_taken: Array
    log_open: Array
    log_second: Array


def landings(members: Members) -> Array:
    """Return where on the grid each point lands when each member joins the first cluster.

    Whole parts are cells, and the rest is linear in the share. One more point has all the mass.
    """
    shares = jnp.asarray(_SHARES, float)
    kept, taken = jnp.exp(members.log_kept)[:, None], jnp.exp(members.log_taken)[:, None]
    rest = kept * shares[::-1]
    cell = jnp.clip(
        jnp.floor((jnp.log((kept * shares + taken) / rest) + _REACH) / _STEP), 0, _POINTS - 1
    )
    odds = jnp.exp(cell * _STEP - _REACH)
    here, next_ = 1 / (1 + odds), jnp.where(cell < _POINTS - 1, 1 / (1 + odds * math.exp(_STEP)), 0)
    return cell + jnp.clip((here - rest) / (here - next_), 0, 1 - 1e-5)


def look_ahead(members: Members, places: Array, fits: Array) -> Future:
    """``fits`` has each member's log likelihood in the first cluster and in the second."""
    shares, nowhere = jnp.asarray(_SHARES, float), jnp.full((), NEVER)
    fits -= fits.max(1, keepdims=True)
    likelihoods = jnp.exp(fits)

    def step_back(back: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        grid, ends, later_grid, later_ends, outer = state
        i, later = members.size - 1 - back, Future(later_grid, later_ends)
        scale, fit = later.grid[_POINTS // 2], read(fits, i)

        def joining(side: int) -> Array:
            place, step = read(places, i)[:: 1 - 2 * side], 1 - 2 * side
            cell = place.astype(jnp.int32)
            at = side * (_POINTS - 1) + step * cell
            low, high = (_take(later.grid, jnp.clip(k, 0, _POINTS - 1)) for k in (at, at + step))
            high = jnp.where(cell < _POINTS - 1, high, outer[side])
            return (
                read(likelihoods, i, side) * shares[::step] * (low + (place - cell) * (high - low))
            )

        def opening(side: int) -> Array:
            return sum(
                _join(members, later, i, (1 - 2 * side) * nowhere, True, side)[:2], fit[side]
            )

        grid = write(grid, i - 1, jnp.clip((joining(0) + joining(1)) / scale, _TINY, 1 / _TINY))
        alone = jnp.logaddexp(later.ends[2:] + fit, jnp.stack([opening(1), opening(0)]))
        logs = jnp.append(later.ends[:2] + fit, alone) - jnp.log(scale)
        ends = write(ends, i - 1, jnp.maximum(logs, NEVER))
        return grid, ends, read(grid, i - 1), read(ends, i - 1), jnp.exp(read(ends, i - 1)[:2])

    start = Future.blank(len(fits))
    grid, ends, *_ = native_loop(members.size - 1, step_back, (*start, *start.row(0), jnp.ones(2)))
    return Future(grid, ends)


def follow(members: Members, fits: Array, future: Future, uniform: Array) -> tuple[Array, Array]:
    """Draw whether each member is in the second cluster, and return each one's log weight.

    A uniform of 0 or 1 forces the second cluster or the first, which weighs a given state.
    """

    def choose(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        logit, alone, sides, log_weights = state
        first, second = (_join(members, future.row(i), i, logit, alone, s) for s in (0, 1))
        odds = sum(second[:2]) - sum(first[:2]) + (read(fits, i, 1) - read(fits, i, 0))
        chance = read(uniform, i)
        side = (chance == 0) | (chance < 1) & (chance < sigmoid(odds))
        weight, _, logit, alone = (
            jnp.where(side, *pair) for pair in zip(second, first, strict=True)
        )
        weight += read(fits, i, side) - log_sigmoid(jnp.where(side, odds, -odds))
        return logit, alone, write(sides, i, side), write(log_weights, i, weight)

    start = jnp.zeros(()), jnp.bool_(True), jnp.zeros(len(fits), bool), jnp.zeros(len(fits))
    _, _, sides, log_weights = native_loop(members.size, choose, start)
    return sides, log_weights


def _join(
    members: Members, later: Future, i: Array, logit: Array, alone: Array | bool, side: int
) -> tuple[Array, Array, Array, Array]:
    """Return the log prior of a side, the log likelihood of what follows, and the next state."""
    sign, kept, taken = 1 - 2 * side, read(members.log_kept, i), read(members.log_taken, i)
    own, other = log_sigmoid(sign * logit), log_sigmoid(-sign * logit)
    opens = alone & (sign * logit <= 0)
    opening = jnp.where(i > 0, read(members.log_open, i), 0) + side * members.log_second
    logit = sign * (jnp.logaddexp(own + kept, taken) - (other + kept))
    alone = (alone & ~opens) | (i == 0)
    logit = jnp.where(alone, -sign * NEVER, logit)
    ahead = jnp.where(alone, later.ends[2 + side], _log_value(later, logit))
    return jnp.where(opens, opening, own), ahead, logit, alone


def _log_value(later: Future, logit: Array) -> Array:
    place = (jnp.clip(logit, -_REACH, _REACH) + _REACH) / _STEP
    cell = jnp.minimum(place.astype(jnp.int32), _POINTS - 2)
    low, high = read(later.grid, cell), read(later.grid, cell + 1)
    inside, beyond = low + (place - cell) * (high - low), jnp.maximum(jnp.abs(logit) - _REACH, 0)
    without = jnp.where(logit > 0, later.ends[0], later.ends[1])
    return jnp.logaddexp(jnp.log(inside) - beyond, without + jnp.log(1 - jnp.exp(-beyond)))


def _take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
