"""Checks of single numbers that users give."""

from math import inf
from numbers import Integral, Real
from typing import Any


def whole_number(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an integer, or say that it is none or is below ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def real_number(name: str, value: Any, *, positive: bool = True, finite: bool = True) -> float:
    """Return ``value`` as a float, or say why it will not do."""
    scalar = value.item() if getattr(value, "shape", None) == () else value
    number = float(scalar) if isinstance(scalar, Real) and not isinstance(scalar, bool) else None
    if number is None or not (0 if positive else -inf) < number or (finite and number == inf):
        kind = " and ".join(["positive"] * positive + ["finite"] * finite)
        raise ValueError(f"{name} must be a {kind} number, not {value!r}.")
    return number
