"""Sums over the subtree under each observation."""

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.serial import read, write
from numpyro_betagos.process.labels import is_root

_SMALL_ROW = 128  # bytes; see gibbs.serial


def subtree_sums(labels: Array, values: Array) -> Array:
    """Sum the rows of ``values``, shape ``(n, width)``, over each observation and its descendants.

    Descendants come later, so one backward pass adds every finished sum to its parent's.
    """
    size, width = values.shape
    parent = jnp.where(is_root(labels), size, labels).astype(jnp.int32)

    def add_up(values: Array) -> Array:
        def add(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            finished, sums = state
            i = size - 1 - step
            sums = write(sums, read(parent, i), read(sums, read(parent, i)) + finished)
            return read(sums, i - 1), sums

        sums = jnp.concatenate([values, jnp.zeros_like(values[:1])])
        return lax.fori_loop(jnp.int32(0), jnp.int32(size), add, (values[-1], sums))[1][:-1]

    chunk = _SMALL_ROW // values.dtype.itemsize
    if width <= chunk:
        return add_up(values)
    chunks = jnp.pad(values, ((0, 0), (0, -width % chunk))).reshape(size, -1, chunk)
    return lax.map(add_up, chunks.swapaxes(0, 1)).swapaxes(0, 1).reshape(size, -1)[:, :width]
