"""Checking and broadcasting the parameters of a pairing distribution."""

import operator
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.process.walk import MAX_LENGTH

_RANGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "positive and finite": lambda x: (x > 0) & np.isfinite(x),
    "between 0 and 1": lambda x: (x >= 0) & (x <= 1),
    "at least 0 and below 1": lambda x: (x >= 0) & (x < 1),
    "above -1 and below 1": lambda x: np.abs(x) < 1,
    "at least 0": lambda x: (x >= 0) & np.isfinite(x),
    "positive": lambda x: x > 0,
    "a number": lambda x: ~np.isnan(x),
}


def checked(name: str, value: ArrayLike, requirement: str, validate: bool | None = None) -> Array:
    """Return ``value`` as floats, after checking its range if it is known at this time."""
    try:
        with jax.ensure_compile_time_eval():
            array = jnp.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if validate is not False and not isinstance(array, jax.core.Tracer):
        values = np.asarray(array)
        outside = values[~_RANGES[requirement](values)]
        if outside.size:
            raise ValueError(f"{name} must be {requirement}, but it holds {outside[0]:g}.")
    return array


def checked_length(length: int) -> int:
    """Return ``length`` as a Python integer, after checking that a sequence can be that long."""
    try:
        length = operator.index(length)
    except TypeError:
        raise TypeError(f"length must be a fixed integer such as len(y), not {length!r}.") from None
    if not 1 <= length <= MAX_LENGTH:
        raise ValueError(f"length must be between 1 and {MAX_LENGTH:,}, not {length}.")
    return length


def along_sequence(length: int | None, **parameters: Array) -> list[Array]:
    """Broadcast the parameters to a common shape ``(..., n)``."""
    shapes = [value.shape for value in parameters.values()]
    described = ", ".join(f"{name} {value.shape}" for name, value in parameters.items())
    if length is not None:
        shapes.append((checked_length(length),))
        described += f" and length {length}"
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        shape = None
    if shape == ():
        raise ValueError("Every parameter is a scalar, so pass the sequence's length: length=n.")
    if shape is None or (length is not None and shape[-1] != length):
        raise ValueError(
            f"The shapes do not match: {described}. Give each parameter one value, or one per "
            "observation on its last axis; for one value per sequence, use shape (sequences, 1)."
        )
    checked_length(shape[-1])
    return [jnp.broadcast_to(value, shape) for value in parameters.values()]


def shortcuts(
    length: int | None,
    weights: dict[str, Array],
    innovation: ArrayLike,
    persistence: ArrayLike,
    validate: bool | None,
) -> list[Array]:
    """Return the weights' parameters, innovation and persistence, checked and broadcast."""
    jump = checked("innovation", innovation, "at least 0 and below 1", validate)
    stay = checked("persistence", persistence, "at least 0 and below 1", validate)
    named = {"innovation": jump} | ({"persistence": stay} if stay.ndim or not is_zero(stay) else {})
    result = along_sequence(length, **weights, **named)
    shape, result = result[0].shape, result[: len(weights)]
    result += [broadcast_known(chance, shape) for chance in (jump, stay)]
    is_known = not isinstance(jump, jax.core.Tracer) and not isinstance(stay, jax.core.Tracer)
    if validate is not False and is_known and (most := np.add(jump, stay).max()) >= 1:
        raise ValueError(
            f"innovation and persistence must sum to less than 1, but they reach {most:g}. "
            "What they leave is the probability of walking."
        )
    return result


def is_zero(value: ArrayLike) -> bool:
    """Whether ``value`` is known, even under ``jit``, to be zero throughout."""
    return not isinstance(value, jax.core.Tracer) and not np.asarray(value).any()


def broadcast_known(value: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast ``value``. If it is zero, :func:`is_zero` can still see that under ``jit``."""
    result = jnp.broadcast_to(value, shape)
    if is_zero(value) and not is_zero(result):
        return cast(Array, np.broadcast_to(np.zeros((), result.dtype), shape))
    return result
