"""The three-parameter priors that calibration and empirical Bayes search."""

from typing import Any, Literal

import jax.numpy as jnp
from jax.typing import ArrayLike

from numpyro_betagos.checks import real_number
from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.parameters import checked, checked_length

Memory = Literal["short", "long"]

PARAMETERS = ("alpha", "beta", "innovation")
GROWTH: dict[Memory, float] = {"short": 0.0, "long": 1.0}


def family_prior(length: int, growth: ArrayLike, parameters: Any) -> BetaGOS:
    """Return the prior with ``alpha[i] = alpha + growth * i`` and the other parameters constant."""
    alpha, beta, innovation = parameters
    return BetaGOS(
        alpha + growth * jnp.arange(checked_length(length)), beta, length, innovation=innovation
    )


def checked_memory(memory: Any) -> Memory:
    """Return ``memory`` if it names a family."""
    if memory not in tuple(GROWTH):
        raise ValueError(
            f"memory must be 'short' (constant alpha) or 'long' (alpha[i] = theta + i), "
            f"not {memory!r}."
        )
    return memory


def checked_innovation(value: Any) -> float:
    """Return ``value`` if it is one number that innovation can be."""
    number = real_number("innovation", value, positive=False)
    checked("innovation", number, "at least 0 and below 1")
    return number
