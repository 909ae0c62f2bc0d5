"""Checking the arguments of the functions that describe or choose a prior."""

from typing import Any

from numpyro_betagos.process.distributions import GOS, BetaGOS

Prior = BetaGOS | GOS


def checked_prior(prior: Any) -> Prior:
    """Return ``prior`` if it is a distribution over pairing labels."""
    if not isinstance(prior, Prior):
        raise TypeError(
            "prior must be a BetaGOS or a GOS, such as BetaGOS.long_memory(100), "
            f"not {type(prior).__name__}."
        )
    return prior


def single_prior(prior: Any) -> Prior:
    """Return ``prior`` if it describes one sequence."""
    if checked_prior(prior).batch_shape:
        raise ValueError(
            f"The prior has batch shape {prior.batch_shape}. Pass the prior of one sequence."
        )
    return prior
