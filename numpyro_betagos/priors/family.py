"""The three-parameter priors that calibration and empirical Bayes search."""

from numbers import Real
from typing import Any, Literal

import jax.numpy as jnp
from jax.typing import ArrayLike

from numpyro_betagos.process.distributions import BetaGOS

Memory = Literal["short", "long"]

PARAMETERS = ("alpha", "beta", "innovation")
GROWTH: dict[Memory, float] = {"short": 0.0, "long": 1.0}


def family_prior(length: int, growth: ArrayLike, parameters: Any) -> BetaGOS:
    """Return the prior with ``alpha[i] = alpha + growth * i`` and the other parameters constant."""
    alpha, beta, innovation = parameters
    return BetaGOS(alpha + growth * jnp.arange(length), beta, length, innovation=innovation)


def checked_memory(memory: Any) -> Memory:
    """Return ``memory`` if it names a family."""
    if memory not in tuple(GROWTH):
        raise ValueError(
            f"memory must be 'short' (constant alpha) or 'long' (alpha[i] = theta + i), "
            f"not {memory!r}."
        )
    return memory


def checked_number(name: str, value: Any) -> float:
    """Return ``value``, a number or an array with no axes, as a float."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"{name} must be one number, not {value!r}.")
    return float(number)
