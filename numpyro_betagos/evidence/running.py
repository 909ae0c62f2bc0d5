"""Running a filter: its program, its number of slots, and its failure."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
from jax import Array

from numpyro_betagos.filtering.sequence import Filterable

_MOST_SLOTS = 256
_NEGLIGIBLE = 0.01  # the mass of the clusters that lose their slots, summed along the series

Result = TypeVar("Result")


def compiled(
    function: Callable[..., Result], model: Filterable, *static: str
) -> Callable[..., Result]:
    """Bind a function's first argument, and compile it.

    A built-in model is a tuple of arrays, so other data of its shape share the program. That of a
    user's model is freed with the result.
    """
    if isinstance(model, tuple):
        return partial(jax.jit(function, static_argnames=static), model)
    return jax.jit(partial(function, model), static_argnames=static)


def with_enough_slots(run: Callable[[int], tuple[Result, Array]], slots: int) -> tuple[Result, int]:
    """Call ``run`` with ever more slots, until the mass that it says it forgot is negligible."""
    while True:
        result, forgotten = run(slots)
        is_traced = isinstance(forgotten, jax.core.Tracer)
        if is_traced or slots >= _MOST_SLOTS or not forgotten.max() > _NEGLIGIBLE:
            return result, slots
        slots *= 2


def impossible(position: int) -> ValueError:
    return ValueError(
        f"The model gives the observation at position {position} no density. If it is missing, "
        "mask it in the likelihood; otherwise check it, and the model's parameters."
    )
