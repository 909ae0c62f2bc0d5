"""Whether a step is affine in the operands that depend on the atoms, and with which signs."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from numpyro_betagos.inference.structure.primitives import REARRANGEMENTS
from numpyro_betagos.inference.structure.program import Program, Step

_SUMS = {"add", "add_any", "cumsum", "reduce_sum", "pvary", *REARRANGEMENTS}
# The operands that must be constant for the rest to be only copied or added.
SELECTORS = {
    "select_n": slice(0, 1),
    "gather": slice(1, None),
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
    "scatter": slice(1, 2),
    "scatter-add": slice(1, 2),
}
_NEVER_NEGATIVE = {"abs", "exp", "logistic", "rsqrt", "sqrt", "square"}
_SAME_SIGN = {"broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "pvary"}


def linear_signs(program: Program, step: Step, moves: Sequence[bool]) -> list[int] | None:
    """If ``step`` is affine in the operands that move, return the sign of each one's effect.

    A sign is 0 if it is not known. Returns None if the step is not affine.
    """
    name, inputs = step.name, step.inputs
    if not all(jnp.issubdtype(program.avals[node].dtype, jnp.floating) for node in step.outputs):
        return None
    if name in _SUMS or (name in SELECTORS and not any(moves[SELECTORS[name]])):
        return [1] * len(inputs)
    if name == "convert_element_type":
        is_float = jnp.issubdtype(program.avals[inputs[0]].dtype, jnp.floating)
        return [1] if is_float and jnp.finfo(step.params["new_dtype"]).bits >= 32 else None
    if name in ("neg", "sub"):
        return [1, -1][-len(inputs) :]
    if (name in ("mul", "dot_general") and not all(moves)) or (name == "div" and not moves[1]):
        return [sign_of(program, inputs[moves.index(False)])] * 2
    if name == "triangular_solve" and not moves[0]:
        return [0, 0]
    return None


def sign_of(program: Program, node: int) -> int:
    """Return 1 if no element of a constant can be negative, -1 if none can be positive, else 0."""
    if program.avals[node].dtype == bool:
        return 1
    if (value := program.fixed_value(node)) is not None:
        return 1 if (np.asarray(value) >= 0).all() else -int((np.asarray(value) <= 0).all())
    if (step := program.source.get(node)) is None:
        return 0
    if step.name in _NEVER_NEGATIVE or (step.name == "integer_pow" and step.params["y"] % 2 == 0):
        return 1
    if step.name in _SAME_SIGN:
        return sign_of(program, step.inputs[0])
    if step.name in ("mul", "div"):
        return sign_of(program, step.inputs[0]) * sign_of(program, step.inputs[1])
    return 0
