"""Which observation's atom each element of a step's result depends on.

A step with no rule here, or whose result has an element with two owners, raises ``Mixed``.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from numpyro_betagos.inference.structure.control_flow import CONTROL_FLOW, Owners
from numpyro_betagos.inference.structure.owners import (
    NOBODY,
    Mixed,
    agreed,
    leading,
    merge,
    nobody_last,
    pool,
    unowned,
)
from numpyro_betagos.inference.structure.primitives import (
    ALONG_AXIS,
    ELEMENTWISE,
    ON_LAST_AXES,
    REARRANGEMENTS,
    REDUCTIONS,
)
from numpyro_betagos.inference.structure.program import Program, Step


def result_owners(program: Program, step: Step, owners: Sequence[np.ndarray | None]) -> Owners:
    """Return the owners of each result of ``step``; ``owners`` is None for a constant operand."""
    shapes = [program.avals[node].shape for node in step.outputs]
    filled = [
        unowned(program.avals[node].shape) if owner is None else owner
        for node, owner in zip(step.inputs, owners, strict=True)
    ]
    name, params = step.name, step.params
    if name in ELEMENTWISE:
        results = [merge(*(owner for owner in owners if owner is not None))]
    elif name in REDUCTIONS:
        results = [pool(filled[0], params["axes"]).squeeze(tuple(params["axes"]))]
    elif name in ALONG_AXIS:
        results = [pool(merge(*filled), [params[ALONG_AXIS[name]]])] * len(shapes)
    elif name in REARRANGEMENTS:
        results = _rearrange(step, filled)
    elif name in ON_LAST_AXES:
        batch = _batch(filled[0], filled[0].ndim - ON_LAST_AXES[name])
        results = [leading(batch, len(shape)) for shape in shapes]
    elif name in CONTROL_FLOW:
        results = CONTROL_FLOW[name](_follow, step, filled, list(map(len, shapes)))
    elif name in _RULES:
        results = _RULES[name](program, step, filled)
    else:
        raise Mixed(f"it passes through '{name}', which the structure check cannot see into")
    return [np.broadcast_to(owner, shape) for owner, shape in zip(results, shapes, strict=True)]


def _follow(called: ClosedJaxpr) -> Callable[[Owners], Owners]:
    program = Program(jaxpr_as_fun(called), *called.in_avals)

    def result_of(arguments: Owners) -> Owners:
        given = zip(program.inputs, arguments, strict=True)
        known = {node: owner for node, owner in given if (owner != NOBODY).any()}
        for step in program.steps:
            if known.keys() & step.inputs:
                results = result_owners(program, step, [known.get(node) for node in step.inputs])
                known.update(zip(step.outputs, results, strict=True))
        return [known.get(node, unowned(program.avals[node].shape)) for node in program.outputs]

    return result_of


def _evaluate(function: Callable[..., Any], *operands: Any, **params: Any) -> Any:
    with jax.ensure_compile_time_eval():
        return jax.tree.map(np.asarray, function(*operands, **params))


def _rearrange(step: Step, owners: Owners) -> Owners:
    # The commonest ones are done in NumPy, which has nothing to compile.
    owner, params = owners[0], step.params
    axes = list(params.get("broadcast_dimensions", ()))
    if step.name == "broadcast_in_dim" and axes == sorted(axes):
        return [np.expand_dims(owner, tuple(set(range(len(params["shape"]))) - set(axes)))]
    if step.name == "squeeze":
        return [owner.squeeze(tuple(params["dimensions"]))]
    if step.name == "reshape" and params["dimensions"] is None:
        return [owner.reshape(params["new_sizes"])]
    if step.name == "slice":
        strides = params["strides"] or [1] * owner.ndim
        return [owner[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]]
    return _evaluate(step.apply, *owners)


def _indices(program: Program, nodes: Sequence[int]) -> Owners:
    values = [value for value in map(program.constant, nodes) if value is not None]
    if len(values) < len(nodes):
        raise Mixed(
            "the atoms are indexed by values that are not known when the model is compiled, as "
            "the model's arguments are not under jit_model_args=True"
        )
    return values


def _gather(program: Program, step: Step, owners: Owners) -> Owners:
    (operand, index), numbers = owners, step.params["dimension_numbers"]
    try:
        # If the indexed axes have one owner, the values of the indices do not matter.
        operand = np.broadcast_to(pool(operand, numbers.start_index_map), operand.shape)
        indices = np.zeros(index.shape, np.int32)
    except Mixed:
        (indices,) = _indices(program, step.inputs[1:])
    params = {**step.params, "fill_value": NOBODY, "unique_indices": False}
    taken = _evaluate(step.primitive.bind, operand, indices, **params)
    return [merge(taken, np.expand_dims(pool(index, [-1])[..., 0], numbers.offset_dims))]


def _scatter(program: Program, step: Step, owners: Owners) -> Owners:
    (operand, _, updates), (indices,) = owners, _indices(program, step.inputs[1:2])
    params = {key: step.params[key] for key in ("dimension_numbers", "mode")}
    highest = _evaluate(lax.scatter_max, operand, indices, updates, **params)
    lowest = _evaluate(
        lax.scatter_min, nobody_last(operand), indices, nobody_last(updates), **params
    )
    return [agreed(highest, lowest)]


def _dynamic_slice(program: Program, step: Step, owners: Owners) -> Owners:
    arrays = 1 if step.name == "dynamic_slice" else 2
    return _evaluate(step.apply, *owners[:arrays], *_indices(program, step.inputs[arrays:]))


def _dot(program: Program, step: Step, owners: Owners) -> Owners:
    sides = []
    for owner, summed, batch in zip(owners, *step.params["dimension_numbers"], strict=True):
        free = [axis for axis in range(owner.ndim) if axis not in (*summed, *batch)]
        pooled = pool(owner, summed).transpose([*batch, *free, *summed])
        sides.append((pooled.reshape(pooled.shape[: len(batch) + len(free)]), len(free)))
    (left, left_free), (right, right_free) = sides
    left = np.expand_dims(left, tuple(range(left.ndim, left.ndim + right_free)))
    shared = right.ndim - right_free
    return [merge(left, np.expand_dims(right, tuple(range(shared, shared + left_free))))]


def _bitcast(program: Program, step: Step, owners: Owners) -> Owners:
    """Between types of unequal width, an axis appears or disappears at the end."""
    (owner,), rank = owners, program.avals[step.outputs[0]].ndim
    return [_batch(owner, rank) if owner.ndim > rank else leading(owner, rank)]


def _batch(owner: np.ndarray, rank: int) -> np.ndarray:
    """Return the one owner at each index of the first ``rank`` axes."""
    return pool(owner, range(rank, owner.ndim)).reshape(owner.shape[:rank])


def _fft(program: Program, step: Step, owners: Owners) -> Owners:
    return [pool(owners[0], range(-len(step.params["fft_lengths"]), 0))]


def _solve(program: Program, step: Step, owners: Owners) -> Owners:
    solved_axis = -2 if step.params["left_side"] else -1
    return [merge(pool(owners[0], [-2, -1]), pool(owners[1], [solved_axis]))]


_RULES = {
    "gather": _gather,
    **dict.fromkeys(
        ["scatter", "scatter-add", "scatter-mul", "scatter-min", "scatter-max"], _scatter
    ),
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_slice,
    "dot_general": _dot,
    "bitcast_convert_type": _bitcast,
    "fft": _fft,
    "triangular_solve": _solve,
}
