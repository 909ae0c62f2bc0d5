"""Tools for loops that visit one observation at a time.

XLA compiles a loop for the CPU into a single native function only if one pass touches very few
bytes; any other loop is interpreted, at about ten times the cost. The loops of this package
therefore work on scalars, keep their inputs in few arrays, and are not vectorised on the CPU.

On accelerators they are vectorised, and there they run to a fixed length: under ``vmap``, a loop
whose length varies selects over its whole state in every pass, which would make it quadratic.
"""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Function = TypeVar("Function", bound=Callable[..., Any])


def read(values: Array, *index: Array | int) -> Array:
    """Return ``values[index]``, without the arithmetic that negative indices need."""
    rest = values.shape[len(index) :]
    start = [jnp.int32(i) for i in (*index, *(0 for _ in rest))]
    sizes = (1,) * len(index) + rest
    return lax.dynamic_slice(values, start, sizes, allow_negative_indices=False).reshape(rest)


def write(values: Array, i: Array, value: Array) -> Array:
    """Return ``values`` with row ``i`` replaced."""
    return lax.dynamic_update_index_in_dim(values, value, i, 0, allow_negative_indices=False)


def read_row(rows: Array, i: Array) -> list[Array]:
    """Return the entries of row ``i`` as scalars."""
    return [read(rows, i, column) for column in range(rows.shape[1])]


def write_row(rows: Array, i: Array, row: Sequence[Array], first: int = 0) -> Array:
    """Return ``rows`` with scalars put in row ``i``, from column ``first`` on."""
    start = (i, jnp.int32(first))
    return lax.dynamic_update_slice(rows, jnp.stack(row)[None], start, allow_negative_indices=False)


def in_turn_on_cpu(function: Function) -> Function:
    """Make ``vmap`` of ``function`` a loop on the CPU, and a batched program elsewhere.

    Positional arguments are arrays or trees of them. Keyword arguments are static.
    """

    @wraps(function)
    def wrapped(*arguments: Any, **static: Any) -> Any:
        single = partial(compiled, static=tuple(static.items()))
        batchable = custom_vmap(lambda *arguments: single(arguments))

        @batchable.def_vmap
        def batched(size: int, is_batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
            leaves, tree = jax.tree.flatten(arguments)
            flags = jax.tree.leaves(is_batched)

            def one(varying: list[Array]) -> Any:
                own = iter(varying)
                merged = [next(own) if flag else x for x, flag in zip(leaves, flags, strict=True)]
                return wrapped(*jax.tree.unflatten(tree, merged), **static)

            def together(varying: list[Array]) -> Any:
                axes = jax.tree.unflatten(tree, [0 if flag else None for flag in flags])
                return jax.vmap(single, (axes,))(arguments)

            varying = [x for x, flag in zip(leaves, flags, strict=True) if flag]
            result = lax.platform_dependent(varying, cpu=partial(lax.map, one), default=together)
            return result, jax.tree.map(lambda _: True, result)

        return batchable(*arguments)

    @partial(jax.jit, static_argnames="static")
    def compiled(arguments: tuple[Any, ...], static: tuple[tuple[str, Any], ...]) -> Any:
        return function(*arguments, **dict(static))

    return cast(Function, wrapped)
