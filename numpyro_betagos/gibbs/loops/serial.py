"""Tools for loops that visit one observation at a time.

XLA compiles a loop for the CPU into a single native function only if one pass touches few bytes;
any other loop is interpreted, at five to ten times the cost. These loops are therefore not
vectorised over chains or sequences on the CPU.

On accelerators they are vectorised, and there they run to a fixed length: under ``vmap``, a loop
whose length varies selects over its whole state in every pass, which would make it quadratic.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata

Function = TypeVar("Function", bound=Callable[..., Any])
State = tuple[Array, ...]

# JAX 0.10, the last for Python 3.11, allows a native loop only 1,024 bytes a pass unless asked.
_MUST_ASK = jax.__version_info__ < (0, 11)


def read(values: Array, *index: Array | int) -> Array:
    """Return ``values[index]``, without the arithmetic that negative indices need."""
    rest = values.shape[len(index) :]
    start = [jnp.int32(i) for i in (*index, *(0 for _ in rest))]
    sizes = (1,) * len(index) + rest
    return lax.dynamic_slice(values, start, sizes, allow_negative_indices=False).reshape(rest)


def write(values: Array, i: Array, value: Array) -> Array:
    """Return ``values`` with row ``i`` replaced."""
    return lax.dynamic_update_index_in_dim(values, value, i, 0, allow_negative_indices=False)


def write_row(rows: Array, i: Array, row: Array, first: int = 0) -> Array:
    """Return ``rows`` with a vector put in row ``i``, from column ``first`` on."""
    start = (i, jnp.int32(first))
    return lax.dynamic_update_slice(rows, row[None], start, allow_negative_indices=False)


def native_loop(count: Array | int, body: Callable[[Array, Any], State], start: State) -> State:
    """Run ``body`` for ``0, ..., count - 1``, as one native function on the CPU.

    Native code cannot sort or scatter, so ``body`` must not, and whatever calls this must be
    wrapped in :func:`in_turn_on_cpu`.
    """

    def loop() -> State:
        return lax.fori_loop(jnp.int32(0), jnp.int32(count), body, start)

    if not _MUST_ASK:
        return loop()
    closed, shapes = jax.make_jaxpr(loop, return_shape=True)()

    def run(inputs: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, inputs)

    def ask(inputs: list[Array]) -> list[Array]:
        # XLA aborts on a native function with an unused parameter. So each is returned too, and
        # the barriers keep constants from replacing it and the result from being dropped.
        results = jax.jit(lambda given: (run(given), given))(lax.optimization_barrier(inputs))
        results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(results)[0]

    results = lax.platform_dependent(list(closed.consts), cpu=ask, default=run)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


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
