"""The four-parameter priors that calibration and empirical Bayes search."""

from collections.abc import Iterable
from typing import Literal

import jax.numpy as jnp
from jax.typing import ArrayLike

from numpyro_betagos.checks import real_number
from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.parameters import checked_length

Memory = Literal["short", "long"]

PARAMETERS = ("alpha", "beta", "innovation", "persistence")
GROWTH: dict[Memory, float] = {"short": 0.0, "long": 1.0}


def family_prior(length: int, growth: ArrayLike, parameters: Iterable[ArrayLike]) -> BetaGOS:
    """Return the prior with ``alpha[i] = alpha + growth * i`` and the other parameters constant."""
    first, beta, innovation, persistence = parameters
    alpha = first + growth * jnp.arange(checked_length(length))
    return BetaGOS(alpha, beta, length, innovation=innovation, persistence=persistence)


def checked_memory(memory: Memory) -> Memory:
    """Return ``memory`` if it names a family."""
    if memory not in tuple(GROWTH):
        raise ValueError(
            f"memory must be 'short' (constant alpha) or 'long' (alpha[i] = theta + i), "
            f"not {memory!r}."
        )
    return memory


def checked_shortcuts(
    innovation: float | None, persistence: float | None
) -> tuple[float | None, float | None]:
    """Return the two if each is None or one number, and together they leave room to walk."""
    jump, stay = (
        None if value is None else real_number(name, value, positive=False)
        for name, value in {"innovation": innovation, "persistence": persistence}.items()
    )
    BetaGOS(1.0, 1.0, 1, innovation=jump or 0.0, persistence=stay or 0.0)
    return jump, stay
