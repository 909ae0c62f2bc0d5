"""Tools that replace a loop over observations by a few operations on whole arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Tree = TypeVar("Tree")

_BLOCK = 16


def fixed_point(update: Callable[[Array], Array], guess: Array, most: int) -> tuple[Array, Array]:
    """Apply ``update`` until nothing changes, and return the result and the number of passes.

    If each entry depends only on those before it, every pass settles at least one more. The result
    is then exactly that of a loop over the entries, and their number will do for ``most``.
    """

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        new = update(state[0])
        return new, state[1] + 1, (new != state[0]).any()

    start: tuple[Array, ...] = (guess, jnp.int32(0), jnp.bool_(True))
    result, passes, _ = lax.while_loop(lambda s: s[2] & (s[1] < most), advance, start)
    return result, passes


def prefix_scan(combine: Callable[[Tree, Tree], Tree], elements: Tree) -> Tree:
    """Return the running results of an associative operation along the first axis.

    Short blocks are scanned side by side, and their totals by doubling. ``lax.associative_scan``
    takes as many steps, but unrolls them, which makes it many times slower to compile.
    """
    size = len(jax.tree.leaves(elements)[0])
    width = min(_BLOCK, size)
    blocks = -(-size // width)

    def each(function: Callable[..., Array], *trees: Any) -> Any:
        return jax.tree.map(function, *trees)

    def cut(x: Array) -> Array:
        x = jnp.pad(x, [(0, blocks * width - size), *[(0, 0)] * (x.ndim - 1)])
        return x.reshape(blocks, width, *x.shape[1:]).swapaxes(0, 1)

    def after(earlier: Tree, own: Tree, is_after: Array) -> Tree:
        return each(lambda new, old: lax.select(is_after, new, old), combine(earlier, own), own)

    def extend(total: Tree, row: tuple[Tree, Array]) -> tuple[Tree, Tree]:
        total = after(total, *row)
        return total, total

    def double(level: Array, totals: Tree) -> Tree:
        source = place - (1 << level)
        earlier = each(lambda x: x.at[source].get(mode="clip", wrap_negative_indices=False), totals)
        return jax.vmap(after)(earlier, totals, source >= 0)

    rows, place = each(cut, elements), jnp.arange(blocks)
    totals, rows = lax.scan(extend, each(lambda x: x[0], rows), (rows, jnp.arange(width) > 0))
    totals = lax.fori_loop(0, (blocks - 1).bit_length(), double, totals)
    earlier = each(lambda x: jnp.roll(x, 1, 0), totals)
    rows = jax.vmap(jax.vmap(after, (None, 0, None)), (0, 1, 0))(earlier, rows, place > 0)
    return each(lambda x: x.reshape(-1, *x.shape[2:])[:size], rows)


def grouped_order(group: Array, count: int) -> Array:
    """Return the positions, sorted by their group below ``count`` and then in order."""
    size = len(group)
    if size * count >= 2**32:
        return jnp.argsort(group, stable=True).astype(jnp.int32)
    # One array sorts several times faster than two.
    codes = group.astype(jnp.uint32) * np.uint32(size) + jnp.arange(size, dtype=jnp.uint32)
    return (lax.sort(codes, is_stable=False) % np.uint32(size)).astype(jnp.int32)
