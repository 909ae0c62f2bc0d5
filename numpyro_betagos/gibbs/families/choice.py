"""A base on finitely many given atoms, under any likelihood."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import log_softmax, logsumexp

from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.process.variates import open_uniform


class Choice(NamedTuple):
    """An atom is the number of an option, drawn with these log probabilities.

    The sums are the log likelihoods of all options, less that of the origin.
    """

    log_weight: Array

    @staticmethod
    def summarise(table: Array, option: Array) -> Summary:
        """Describe observations by their log likelihoods, less that of one ``option`` each."""
        return Summary(option[..., None].astype(table.dtype), table)

    @property
    def forgives_rounding(self) -> bool:
        return False

    @property
    def freedom(self) -> int:
        return 0

    def log_prior(self, atom: Array) -> Array:
        return jnp.full(atom.shape[:-1], jnp.nan)

    def restate(self, summary: Summary, origin: Array) -> Array:
        return summary.sums - self.log_likelihood(summary, origin)[..., None]

    def centre(self, summary: Summary) -> Array:
        return _best(self.log_weight + summary.sums)

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        score = logsumexp(log_softmax(self.log_weight + known.sums) + new.sums, -1)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        gumbel = -jnp.log(-jnp.log(open_uniform(key, known.sums.shape)))
        return _best(log_softmax(self.log_weight + known.sums) + gumbel)

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        return jnp.where(jnp.arange(len(self.log_weight)) == atom, summary.sums, 0).sum(-1)


def _best(score: Array) -> Array:
    return jnp.argmax(score, -1, keepdims=True).astype(score.dtype)
