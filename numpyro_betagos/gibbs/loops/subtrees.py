"""Sums over the subtree under each observation."""

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.process.labels import is_root, parents
from numpyro_betagos.process.loop_forms import by_form


@per_sequence
def subtree_sums(labels: Array, values: Array, *, largest: bool = False) -> Array:
    """Sum the rows of ``values``, shape ``(n, width)``, over each observation and its descendants.

    With ``largest``, take their maximum instead.
    """
    size = len(values)
    parent = jnp.where(is_root(labels), size, parents(labels))

    def hand_on(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Descendants come later, so a backward pass adds every finished sum to its parent's."""
        (finished, sums), i, add = state, size - 1 - step, jnp.maximum if largest else jnp.add
        sums = write(sums, read(parent, i), add(read(sums, read(parent, i)), finished))
        return read(sums, i - 1), sums

    def serial() -> Array:
        sums = jnp.concatenate([values, jnp.zeros_like(values[:1])])
        return native_loop(size, hand_on, (values[-1], sums))[1][:-1]

    def double(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """The sums cover the generations short of the ancestor's distance, which then doubles."""
        ancestor, sums = state
        add = sums.at[ancestor].max if largest else sums.at[ancestor].add
        return ancestor.at[ancestor].get(mode="fill", fill_value=size), add(sums, mode="drop")

    def parallel() -> Array:
        return lax.while_loop(lambda state: (state[0] < size).any(), double, (parent, values))[1]

    return by_form(serial=serial, parallel=parallel)


def subtree_sizes(labels: Array, real: Array) -> Array:
    return subtree_sums(labels, real[:, None].astype(jnp.int32))[:, 0]
