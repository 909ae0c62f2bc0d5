"""Small symmetric matrices as lists of rows of scalars, which suits a native loop.

A row stops at the diagonal. Each scalar may stand for an array of them.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

Vector = Sequence[Array]
Triangle = Sequence[Vector]


def from_flat(entries: Vector, size: int) -> Triangle:
    """Return the matrix whose lower triangle has these entries, row by row."""
    return [entries[i * (i + 1) // 2 :][: i + 1] for i in range(size)]


def plus(first: Triangle, second: Triangle) -> Triangle:
    return [[a + b for a, b in zip(*rows, strict=True)] for rows in zip(first, second, strict=True)]


def dot(first: Vector, second: Vector) -> Array:
    """Return the inner product, over the length of the shorter vector."""
    return sum((a * b for a, b in zip(first, second, strict=False)), jnp.zeros(()))


def times(matrix: Triangle, vector: Vector) -> list[Array]:
    indices = range(len(matrix))
    return [dot([matrix[max(i, j)][min(i, j)] for j in indices], vector) for i in indices]


def factor(matrix: Triangle, least: Triangle | None = None) -> Triangle:
    """Return the Cholesky factor, with the reciprocals of its diagonal.

    ``least`` is the factor of a matrix that is known to be no greater. Rounding then cannot take
    a pivot below that one's.
    """
    root: list[Vector] = []
    for i, entries in enumerate(matrix):
        row = _forward(root, entries)
        inverse = lax.rsqrt(entries[i] - dot(row, row))
        root.append([*row, inverse if least is None else jnp.fmin(inverse, least[i][i])])
    return root


def solve(root: Triangle, vector: Vector) -> list[Array]:
    """Divide ``vector`` by the matrix whose factor is ``root``."""
    return backward(root, _forward(root, vector))


def backward(root: Triangle, vector: Vector) -> list[Array]:
    """Divide by the transposed factor, which gives white noise the matrix as its precision."""
    result: list[Array] = []
    for i in reversed(range(len(root))):
        below = [row[i] for row in root[i + 1 :]]
        result.insert(0, (vector[i] - dot(below, result)) * root[i][i])
    return result


def _forward(root: Triangle, vector: Vector) -> list[Array]:
    result: list[Array] = []
    for row, value in zip(root, vector, strict=False):
        result.append((value - dot(row, result)) * row[-1])
    return result
