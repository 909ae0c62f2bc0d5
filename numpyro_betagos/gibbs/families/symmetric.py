"""Small symmetric matrices, on the last axes, in arithmetic that a native loop can hold."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_WRITTEN_OUT = 3  # A loop over so few columns would cost more than they do.


def packed(matrix: Array) -> Array:
    """Return the lower triangle, row by row."""
    return jnp.concatenate([matrix[..., i, : i + 1] for i in range(matrix.shape[-1])], -1)


def unpacked(entries: Array, size: int) -> Array:
    """Undo :func:`packed`. Any further entries are ignored."""
    row, column = np.sort(np.indices((size, size)), 0)[::-1]
    return entries.at[..., row * (row + 1) // 2 + column].get(mode="promise_in_bounds")


def dot(first: Array, second: Array) -> Array:
    return _total(first * second, -1)


def times(matrix: Array, vector: Array) -> Array:
    return dot(matrix, vector[..., None, :])


def diagonal(matrix: Array) -> Array:
    return _total(jnp.where(np.eye(matrix.shape[-1], dtype=bool), matrix, 0), -1)


def whitening(matrix: Array, most: Array | float = jnp.inf) -> Array:
    """Return the inverse of the Cholesky factor, by Gauss-Jordan elimination.

    ``most`` is the diagonal of the result for a matrix that is known to be no greater. Rounding
    then cannot take a pivot below that one's.
    """
    size = matrix.shape[-1]
    index, most = jnp.arange(size), jnp.broadcast_to(most, (*jnp.shape(most)[:-1], size))

    def eliminate(k: Array | int, work: Array) -> Array:
        """Before column ``k`` the rows hold the result, and from there on what is left to do."""
        row = lax.dynamic_index_in_dim(work, k, -2, False)
        pivot, bound = (lax.dynamic_index_in_dim(part, k, -1) for part in (row, most))
        inverse = jnp.fmin(lax.rsqrt(pivot), bound)
        below = jnp.where(index > k, row * inverse, 0)[..., None]
        row = (jnp.where(index == k, 1, row) * inverse)[..., None, :]
        return jnp.where(index[:, None] == k, row, jnp.where(index == k, 0, work) - below * row)

    if size > _WRITTEN_OUT:
        matrix = lax.fori_loop(0, size, eliminate, matrix)
    else:
        for k in range(size):
            matrix = eliminate(k, matrix)
    return jnp.where(np.tri(size, dtype=bool), matrix, 0)


def coloured(root: Array, white: Array) -> Array:
    """Give white noise the precision whose :func:`whitening` is ``root``."""
    return _total(root * white[..., None], -2)


def solve(root: Array, vector: Array) -> Array:
    """Divide ``vector`` by the matrix whose :func:`whitening` is ``root``."""
    return coloured(root, times(root, vector))


def _total(terms: Array, axis: int) -> Array:
    if terms.shape[axis] > _WRITTEN_OUT:
        return terms.sum(axis)
    return reduce(jnp.add, jnp.unstack(terms, axis=axis))
