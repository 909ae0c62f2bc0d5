"""Tools for loops that visit one observation at a time.

XLA compiles a loop for the CPU into a single native function only if one pass touches few bytes;
any other loop is interpreted, at five to ten times the cost. These loops are therefore not
vectorised over chains or sequences on the CPU.

If they are asked for on an accelerator they are vectorised, and there they run to a fixed
length: under ``vmap``, a loop whose length varies selects over its whole state in every pass, which
would make it quadratic.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from numpyro_betagos.gibbs.loops.in_order import in_order
from numpyro_betagos.process.loop_forms import by_platform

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
    wrapped in ``per_sequence``.
    """

    def loop(body: Callable[[Array, Any], State] = body) -> State:
        return lax.fori_loop(jnp.int32(0), jnp.int32(count), body, start)

    if not _MUST_ASK:
        return by_platform(cpu=lambda: loop(in_order(body)), default=loop)
    closed, shapes = jax.make_jaxpr(loop, return_shape=True)()

    def run(inputs: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, inputs)

    def ask(inputs: list[Array]) -> list[Array]:
        # XLA aborts on a native function with an unused parameter. So each is returned too, and
        # the barriers keep constants from replacing it and the result from being dropped.
        results = jax.jit(lambda given: (run(given), given))(lax.optimization_barrier(inputs))
        results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(results)[0]

    results = by_platform(list(closed.consts), cpu=ask, default=run)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
