"""Compiling a function of one sequence in the current form, and running it on many."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
from jax import Array, lax
from jax.custom_batching import custom_vmap

from numpyro_betagos.process.loop_forms import Form, by_form, by_platform, current_form, in_form

Function = TypeVar("Function", bound=Callable[..., Any])


def per_sequence(function: Function) -> Function:
    """Settle the form once for all of ``function``. On a CPU, ``vmap`` of the serial one is a loop.

    Positional arguments are arrays or trees of them. Keyword arguments are static.
    """

    @partial(jax.jit, static_argnames="static")
    def compiled(*arguments: Any, static: tuple[tuple[str, Any], ...]) -> Any:
        return function(*arguments, **dict(static))

    @wraps(function)
    def wrapped(*arguments: Any, **static: Any) -> Any:
        single = partial(compiled, static=tuple(static.items()))

        def serial(*arguments: Any) -> Any:
            return _in_turn_on_cpu(single, current_form())(*arguments)

        return by_form(*arguments, serial=serial, parallel=single)

    return cast(Function, wrapped)


def _in_turn_on_cpu(single: Callable[..., Any], form: Form) -> Callable[..., Any]:
    batchable = custom_vmap(lambda *arguments: single(*arguments))

    @batchable.def_vmap
    def batched(size: int, is_batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(arguments)
        flags = jax.tree.leaves(is_batched)

        def one(function: Callable[..., Any], varying: list[Array]) -> Any:
            own = iter(varying)
            merged = [next(own) if flag else x for x, flag in zip(leaves, flags, strict=True)]
            return function(*jax.tree.unflatten(tree, merged))

        varying = [x for x, flag in zip(leaves, flags, strict=True) if flag]
        with in_form(form):  # This rule may run long after the call was traced.
            in_turn = partial(lax.map, partial(one, batchable))
            result = by_platform(varying, cpu=in_turn, default=jax.vmap(partial(one, single)))
        return result, jax.tree.map(lambda _: True, result)

    return batchable
