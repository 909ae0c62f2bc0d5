"""Several independent columns that share their clusters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive


class Columns(NamedTuple):
    """A family whose parameters all have a first axis of columns. Vectors are laid end to end."""

    each: Family

    @property
    def forgives_rounding(self) -> bool:
        return self.each.forgives_rounding

    @property
    def freedom(self) -> int:
        return self._count * self.each.freedom

    def log_prior(self, atom: Array) -> Array:
        return self.each.log_prior(self.split(atom)).sum(-1)

    def restate(self, summary: Summary, origin: Array) -> Array:
        return joined(self.each.restate(self._each(summary), self.split(origin)))

    def centre(self, summary: Summary) -> Array:
        return joined(self.each.centre(self._each(summary)))

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        score = log_predictive(self.each, self._each(known), self._each(new)).sum(-1)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        return joined(self.each.draw(key, self._each(known)))

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        return self.each.log_likelihood(self._each(summary), self.split(atom)).sum(-1)

    def split(self, vectors: Array) -> Array:
        """Give the columns an axis of their own, before the last."""
        return vectors.reshape(*vectors.shape[:-1], self._count, -1)

    @property
    def _count(self) -> int:
        return len(jax.tree.leaves(self.each)[0])

    def _each(self, summary: Summary) -> Summary:
        return Summary(*map(self.split, summary))


def joined(vectors: Array) -> Array:
    """Lay the columns' vectors end to end."""
    return vectors.reshape(*vectors.shape[:-2], -1)
