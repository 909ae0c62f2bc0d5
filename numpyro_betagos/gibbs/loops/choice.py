"""Drawing one of a range of options, whose weights are given in logs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.loops.serial import read, write_row

IMPOSSIBLE = -1e30


class Offer(NamedTuple):
    """A range of options, each with a row that is updated as it is weighed.

    Attributes:
        first: The first option.
        stop: One past the last.
        update: Gives the leading part of an option's new row, from the option and its row.
        weigh: Gives ``(s, f)`` from an option and its new row, for a weight of ``f * exp(s)``.
            The factor lies in (0, 1] and spares a logarithm.
        default: One more option.
        log_default: Its log weight, which is at least ``IMPOSSIBLE``.
    """

    first: Array
    stop: Array
    update: Callable[[Array, Array], Array]
    weigh: Callable[[Array, Array], tuple[Array, Array]]
    default: Array
    log_default: Array


def choose_in_turn(offer: Offer, rows: Array, uniform: Array) -> tuple[Array, Array, Array]:
    """Draw an option in one scalar pass, which suits a CPU.

    Returns:
        The option, the log of the total weight, and the new rows.
    """

    def consider(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        chosen, top, total, uniform, rows = state
        rows = write_row(rows, k, offer.update(k, read(rows, k)))
        log_weight, factor = offer.weigh(k, read(rows, k))
        gap = log_weight - top
        ratio = jnp.exp(-jnp.abs(gap))
        before = jnp.where(gap > 0, total * ratio, total)
        weight = jnp.where(gap > 0, factor, factor * ratio)
        goal = uniform * (before + weight)
        takes = goal > before
        # Given the outcome, the goal is uniform within the winner's share, so it serves again.
        uniform = jnp.where(takes, goal - before, goal) / jnp.where(takes, weight, before)
        top = jnp.where(gap > 0, log_weight, top)
        return jnp.where(takes, k, chosen), top, before + weight, jnp.minimum(uniform, 1), rows

    start = (offer.default, offer.log_default, jnp.ones_like(uniform), uniform, rows)
    chosen, top, total, _, rows = lax.fori_loop(offer.first, offer.stop, consider, start)
    return chosen, top + jnp.log(total), rows


def choose_at_once(offer: Offer, rows: Array, uniform: Array) -> tuple[Array, Array, Array]:
    """Do what :func:`choose_in_turn` does with vector operations, as accelerators prefer."""
    every = jnp.arange(len(rows), dtype=jnp.int32)
    offered = (every >= offer.first) & (every < offer.stop)
    changed = jax.vmap(offer.update)(every, rows)
    rows = jnp.where(offered[:, None], rows.at[:, : changed.shape[1]].set(changed), rows)
    log_weight, factor = jax.vmap(offer.weigh)(every, rows)
    log_weight = jnp.where(offered, log_weight + jnp.log(factor), -jnp.inf)
    chosen, log_total = draw(jnp.append(log_weight, offer.log_default), uniform)
    return jnp.where(chosen == len(every), offer.default, chosen), log_total, rows


def draw(log_weight: Array, uniform: Array) -> tuple[Array, Array]:
    """Draw an index in proportion to the weights; return it and the log of their total."""
    top = log_weight.max()
    weight = jnp.exp(log_weight - top)
    # A parallel running sum may move by rounding at an option of no weight.
    running = jnp.where(weight > 0, jnp.cumsum(weight), 0)
    total = running.max()
    return jnp.argmax(running >= uniform * total).astype(jnp.int32), top + jnp.log(total)
