"""How many clusters a particle holds."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array

_MOST_SLOTS = 256
_NEGLIGIBLE = 0.01  # the mass of the clusters that lose their slots, summed along the series

Result = TypeVar("Result")


def with_enough_slots(run: Callable[[int], tuple[Result, Array]], slots: int) -> tuple[Result, int]:
    """Call ``run`` with ever more slots, until the mass that it says it forgot is negligible."""
    while True:
        result, forgotten = run(slots)
        is_traced = isinstance(forgotten, jax.core.Tracer)
        if is_traced or slots >= _MOST_SLOTS or not forgotten.max() > _NEGLIGIBLE:
            return result, slots
        slots *= 2
