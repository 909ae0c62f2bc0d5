"""What the kernel needs to know of a kind of base, to integrate its atoms out."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.inference.structure.conjugacy import Term

NO_SCALE, ALL_SCALES, LAST_IS_SCALE = slice(0), slice(None), slice(-1, None)


class Shapes(NamedTuple):
    """The axes before a base's own, and those of one of its draws."""

    lead: tuple[int, ...]
    event: tuple[int, ...]

    def vector(self, parameter: Array) -> Array:
        """Return a parameter that has a value for each component of a draw."""
        return self.broadcast(parameter, *self.event).reshape(*self.lead, -1)

    def broadcast(self, parameter: Array, *own: int) -> Array:
        return jnp.broadcast_to(parameter, self.lead + own).astype(float)


class Rule(NamedTuple):
    """When a base is conjugate, and how to make its family.

    Attributes:
        family: Makes it from the base's parameters.
        summarise: Reads the statistics off the likelihood, given the family and a ``Reading``.
        scales: Which components of an atom are positive.
        terms: The kinds of term that the log likelihood may have.
        otherwise: What to say of a site that has others.
        is_share: Whether the scales lie below one.
        by_component: Whether the family takes a vector of independent scalars, of which no term
            may involve two.
        most: The most components that an atom may have.
        as_atoms: Maps the family's atoms to the base's.
    """

    family: Callable[[Distribution, Shapes], Family]
    summarise: Callable[..., Summary]
    scales: slice
    terms: tuple[Term, ...]
    otherwise: str
    is_share: bool = False
    by_component: bool = False
    most: int | None = None
    as_atoms: Callable[[Array], Array] = lambda atoms: atoms
