"""A model of a whole sequence as the filter sees it, and a step at one of its positions."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import jax
from jax import Array

from numpyro_betagos.filtering.particles import Particles, empty
from numpyro_betagos.filtering.rows import Row
from numpyro_betagos.filtering.step import step
from numpyro_betagos.filtering.terms import PositionPrior
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.process.variates import streams

Params = Mapping[str, Array]
USUAL_SLOTS = 16


class Sequential(NamedTuple):
    """A model at given parameters. Its arrays may start with the axes of a batch of sequences."""

    family: Family
    prior: PositionPrior
    rows: Row

    def start(self, num_particles: int, slots: int) -> Particles:
        """Return the particles of one sequence before its first observation."""
        return empty(self.rows.data.at(0).at(0), num_particles=num_particles, slots=slots)

    def advance(self, key: Array, particles: Particles) -> tuple[Particles, Array]:
        """Take in the next observation of one sequence, and return its log predictive density."""
        row_key, step_key = streams(jax.random.fold_in(key, particles.position), 2)
        prior, row = jax.tree.map(lambda x: x[particles.position], (self.prior, self.rows))
        observed = row.observed(row_key, len(particles.slot))
        particles, info = step(step_key, particles, self.family, prior, observed)
        return particles, info.log_predictive


class GivenModel(NamedTuple):
    """A model and its data, at given parameters.

    Attributes:
        family: The base.
        prior: That of the labels. Its shape is that of the observations.
        rows: The data.
        seen: Whether each observation is not missing.
        log_rest: The log density of whatever data do not depend on the process.
        as_atoms: Maps the family's atoms to the model's.
    """

    family: Family
    prior: BetaGOS | GOS
    rows: Row
    seen: Array
    log_rest: Array
    as_atoms: Callable[[Array], Array] = lambda atoms: atoms

    @property
    def sequential(self) -> Sequential:
        return Sequential(self.family, PositionPrior.of(self.prior), self.rows)


class Filterable(Protocol):
    """A model with its data. Both methods can be traced."""

    @property
    def slots(self) -> int:
        """How many clusters its particles had better hold at first."""

    def at(self, params: Params) -> GivenModel:
        """Return it at these values of its parameters."""

    def past(self, key: Array, params: Params, level: Array | None) -> Summary:
        """Return the observations' statistics, with the noise's latents drawn given the levels."""
