"""Sums over the subtree under each observation."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.loops.serial import in_turn_on_cpu, native_loop, read, write
from numpyro_betagos.process.labels import is_root, parents


@in_turn_on_cpu
def subtree_sums(
    labels: Array, values: Array, *, add: Callable[[Array, Array], Array] = jnp.add
) -> Array:
    """Sum the rows of ``values``, shape ``(n, width)``, over each observation and its descendants.

    Descendants come later, so one backward pass adds every finished sum to its parent's.
    """
    size = len(values)
    parent = jnp.where(is_root(labels), size, parents(labels))

    def hand_on(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        finished, sums = state
        i = size - 1 - step
        sums = write(sums, read(parent, i), add(read(sums, read(parent, i)), finished))
        return read(sums, i - 1), sums

    sums = jnp.concatenate([values, jnp.zeros_like(values[:1])])
    return native_loop(size, hand_on, (values[-1], sums))[1][:-1]
