"""Checking and reading the priors that are given to the functions that describe them."""

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.process.distributions import GOS, BetaGOS

Prior = BetaGOS | GOS


def checked_prior(prior: Prior) -> Prior:
    """Return ``prior`` if it is a distribution over pairing labels."""
    if not isinstance(prior, Prior):
        raise TypeError(
            "prior must be a BetaGOS or a GOS, such as BetaGOS.long_memory(100), "
            f"not {type(prior).__name__}."
        )
    return prior


def single_prior(prior: Prior) -> Prior:
    """Return ``prior`` if it describes one sequence."""
    if checked_prior(prior).batch_shape:
        raise ValueError(
            f"The prior has batch shape {prior.batch_shape}. Pass the prior of one sequence."
        )
    return prior


def ways(prior: Prior) -> tuple[Array, Array, Array]:
    """Return each observation's chance of innovating, persisting and walking. The first walks."""
    later = jnp.arange(prior.length) > 0
    jump, stay = (jnp.where(later, part, 0) for part in (prior.innovation, prior.persistence))
    return jump, stay, (1 - stay) - jump
