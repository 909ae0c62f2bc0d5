"""Keeping a serial loop over long arrays native on a CPU with several cores.

From JAX 0.12, XLA interprets a loop in which two independent operations each touch 256 KiB, in the
hope of running them side by side. It counts the whole array even if one element is read, so a sweep
over more than 30,000 observations would take four times as long. Making each such operation wait
for the one before leaves XLA nothing to run side by side, and changes no result.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

_LONG = 2**14  # elements. An operation adds up the bytes of all its arrays.


def in_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function, with its operations on long arrays in a fixed order."""

    def ordered(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _run(program, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return ordered


def _run(program: core.ClosedJaxpr, *inputs: Array) -> list[Array]:
    jaxpr, turn = program.jaxpr, jnp.int32(0)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def values(variables: Any) -> list[Any]:
        return [v.val if isinstance(v, core.Literal) else known[v] for v in variables]

    for line in jaxpr.eqns:
        operands = values(line.invars)
        if any(jnp.size(operand) >= _LONG for operand in operands):
            results, turn = _after(turn, line, operands)
        else:
            results = _apply(line, line.params, operands)
        known |= zip(line.outvars, results, strict=True)
    return values(jaxpr.outvars)


def _apply(line: core.JaxprEqn, params: dict[str, Any], operands: list[Any]) -> list[Array]:
    results = line.primitive.bind(*operands, **line.primitive.get_bind_params(params))
    return results if line.primitive.multiple_results else [results]


def _after(turn: Array, line: core.JaxprEqn, operands: list[Any]) -> tuple[list[Array], Array]:
    """Run one operation in a call of its own, which needs ``turn`` and gives the next."""
    params = {name: _ordered_inside(value) for name, value in line.params.items()}
    results = jax.jit(lambda turn, given: (_apply(line, params, given), turn + 1))(turn, operands)
    return lax.optimization_barrier(set_xla_metadata(results, inlineable="false"))


def _ordered_inside(parameter: Any) -> Any:
    """Order the body of a loop, or the branches of a choice."""
    if isinstance(parameter, core.ClosedJaxpr):
        return jax.make_jaxpr(partial(_run, parameter))(*parameter.in_avals)
    if type(parameter) is tuple:
        return tuple(map(_ordered_inside, parameter))
    return parameter
