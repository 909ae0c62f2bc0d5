"""Counts, proportions and categories, whose likelihood has nothing to learn but the atoms."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.columns import Columns, joined
from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.interface import Summary


class Tallies(NamedTuple):
    """Observations with one mode and no noise.

    Attributes:
        rows: The arguments of the base's ``summarise``, of shape ``(n, columns, components)``.
        base: The family of the columns.
    """

    rows: tuple[Array, ...]
    base: GammaPoisson | DirichletCategorical

    def family(self, noise: None) -> Columns:
        return Columns(self.base)

    def summary(self, noise: None, mode: Array) -> tuple[Summary, Array]:
        return Summary(*map(joined, self.base.summarise(*self.rows))), jnp.zeros(len(mode))

    def log_mode_prior(self, noise: None) -> Array:
        return jnp.zeros((2, 1))

    def redraw(
        self, key: Array, noise: None, stays: Array, cluster: Array, atoms: Array, real: Array
    ) -> tuple[None, Array]:
        return None, jnp.zeros_like(cluster)

    def log_room(self, noise: None, pooled: Summary) -> Array:
        return jnp.zeros(())
