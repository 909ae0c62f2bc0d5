"""Which observation's atom each element of a step's result depends on.

An *owner* array has a node's shape, and holds the flat index of that observation or NOBODY. A
step with no rule here, or whose result has an element with two owners, raises :class:`Mixed`.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax import lax

from numpyro_betagos.inference.structure.primitives import (
    ALONG_AXIS,
    ELEMENTWISE,
    REARRANGEMENTS,
    REDUCTIONS,
)
from numpyro_betagos.inference.structure.program import Program, Step, dependent_results

NOBODY = -1
_LARGEST = np.iinfo(np.int32).max


class Mixed(Exception):
    """The result of a step cannot be shown to keep the observations apart."""


def result_owners(program: Program, step: Step, owners: Sequence[Any]) -> list[np.ndarray]:
    """Return the owners of each result of ``step``; ``owners`` is None for a constant operand."""
    shapes = [program.avals[node].shape for node in step.outputs]
    filled = [
        np.broadcast_to(np.int32(NOBODY), program.avals[node].shape) if owner is None else owner
        for node, owner in zip(step.inputs, owners, strict=True)
    ]
    name, params = step.name, step.params
    if name in ELEMENTWISE:
        results = [_merge(*(owner for owner in owners if owner is not None))]
    elif name in REDUCTIONS:
        results = [_pool(filled[0], params["axes"]).squeeze(tuple(params["axes"]))]
    elif name in ALONG_AXIS:
        results = [_pool(_merge(*filled), [params[ALONG_AXIS[name]]])] * len(shapes)
    elif name in REARRANGEMENTS:
        results = _rearrange(step, filled)
    elif name in _RULES:
        results = _RULES[name](program, step, filled)
    else:
        raise Mixed(f"it passes through '{name}', which the structure check cannot see into")
    return [np.broadcast_to(owner, shape) for owner, shape in zip(results, shapes, strict=True)]


def _agreed(highest: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    if ((highest != NOBODY) & (highest != lowest)).any():
        raise Mixed("one of its terms involves the atoms of several observations")
    return highest


def _nobody_last(owner: np.ndarray) -> np.ndarray:
    return np.where(owner == NOBODY, _LARGEST, owner)


def _merge(*owners: np.ndarray) -> np.ndarray:
    if len(owners) == 1:
        return owners[0]
    return _agreed(reduce(np.maximum, owners), reduce(np.minimum, map(_nobody_last, owners)))


def _pool(owner: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return the one owner along ``axes``, which keep size one."""
    highest = owner.max(tuple(axes), keepdims=True, initial=NOBODY)
    return _agreed(highest, _nobody_last(owner).min(tuple(axes), keepdims=True, initial=_LARGEST))


def _evaluate(function: Callable[..., Any], *operands: Any, **params: Any) -> Any:
    with jax.ensure_compile_time_eval():
        return jax.tree.map(np.asarray, function(*operands, **params))


def _rearrange(step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    # The commonest ones are done in NumPy, which has nothing to compile.
    owner, params = owners[0], step.params
    if step.name == "broadcast_in_dim" and list(axes := params["broadcast_dimensions"]) == sorted(
        axes
    ):
        return [np.expand_dims(owner, tuple(set(range(len(params["shape"]))) - set(axes)))]
    if step.name == "squeeze":
        return [owner.squeeze(tuple(params["dimensions"]))]
    if step.name == "reshape" and params["dimensions"] is None:
        return [owner.reshape(params["new_sizes"])]
    if step.name == "slice":
        strides = params["strides"] or [1] * owner.ndim
        return [owner[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]]
    return _evaluate(step.apply, *owners)


def _indices(program: Program, nodes: Sequence[int]) -> list[np.ndarray]:
    values = [program.constant(node) for node in nodes]
    if any(value is None for value in values):
        raise Mixed(
            "the atoms are indexed by values that are not known when the model is compiled, as "
            "the model's arguments are not under jit_model_args=True"
        )
    return values  # type: ignore[return-value]


def _gather(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    (operand, index), numbers = owners, step.params["dimension_numbers"]
    try:
        # If the indexed axes have one owner, the values of the indices do not matter.
        operand = np.broadcast_to(_pool(operand, numbers.start_index_map), operand.shape)
        indices = np.zeros(index.shape, np.int32)
    except Mixed:
        (indices,) = _indices(program, step.inputs[1:])
    params = {**step.params, "fill_value": NOBODY, "unique_indices": False}
    taken = _evaluate(step.primitive.bind, operand, indices, **params)
    return [_merge(taken, np.expand_dims(_pool(index, [-1])[..., 0], numbers.offset_dims))]


def _scatter(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    (operand, _, updates), (indices,) = owners, _indices(program, step.inputs[1:2])
    params = {key: step.params[key] for key in ("dimension_numbers", "mode")}
    highest = _evaluate(lax.scatter_max, operand, indices, updates, **params)
    lowest = _evaluate(
        lax.scatter_min, _nobody_last(operand), indices, _nobody_last(updates), **params
    )
    return [_agreed(highest, lowest)]


def _dynamic_slice(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    arrays = 1 if step.name == "dynamic_slice" else 2
    return _evaluate(step.apply, *owners[:arrays], *_indices(program, step.inputs[arrays:]))


def _dot(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    sides = []
    for owner, summed, batch in zip(owners, *step.params["dimension_numbers"], strict=True):
        free = [axis for axis in range(owner.ndim) if axis not in (*summed, *batch)]
        pooled = _pool(owner, summed).transpose([*batch, *free, *summed])
        sides.append((pooled.reshape(pooled.shape[: len(batch) + len(free)]), len(free)))
    (left, left_free), (right, right_free) = sides
    left = np.expand_dims(left, tuple(range(left.ndim, left.ndim + right_free)))
    shared = right.ndim - right_free
    return [_merge(left, np.expand_dims(right, tuple(range(shared, shared + left_free))))]


def _cholesky(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    return [_pool(owners[0], [-2, -1])]


def _solve(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    solved_axis = -2 if step.params["left_side"] else -1
    return [_merge(_pool(owners[0], [-2, -1]), _pool(owners[1], [solved_axis]))]


def _scan(program: Program, step: Step, owners: list[np.ndarray]) -> list[np.ndarray]:
    """Each iteration may read its own slice of the atoms, but must hand nothing of it on."""
    body = getattr(step.params["jaxpr"], "jaxpr", step.params["jaxpr"])
    owned = [bool((owner != NOBODY).any()) for owner in owners]
    reached = dependent_results(body, owned)
    sliced = [owner.ndim > var.aval.ndim for owner, var in zip(owners, body.invars, strict=True)]
    ranks = [program.avals[node].ndim for node in step.outputs]
    stacked = [rank > var.aval.ndim for rank, var in zip(ranks, body.outvars, strict=True)]
    if (np.array(owned + reached) & ~np.array(sliced + stacked)).any():
        raise Mixed("a scan shares the atoms between its iterations")
    slices = [owner for owner, is_sliced in zip(owners, sliced, strict=True) if is_sliced]
    owner = _merge(*(_pool(part, range(1, part.ndim)).ravel() for part in slices))
    return [
        owner.reshape(-1, *[1] * (rank - 1)) if is_reached else np.array(NOBODY, np.int32)
        for rank, is_reached in zip(ranks, reached, strict=True)
    ]


_RULES = {
    "gather": _gather,
    "scatter": _scatter,
    "scatter-add": _scatter,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_slice,
    "dot_general": _dot,
    "cholesky": _cholesky,
    "triangular_solve": _solve,
    "scan": _scan,
}
