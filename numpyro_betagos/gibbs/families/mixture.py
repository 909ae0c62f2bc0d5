"""A finite mixture of bases of one family."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import log_softmax, logsumexp

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive
from numpyro_betagos.process.variates import open_uniform, streams


class Mixture(NamedTuple):
    """An atom comes from one of ``parts``, whose parameters have one more axis, like the weights.

    The parts share their likelihood, and so their statistics, which is why any one of them, the
    ``first``, can answer what does not involve the base.
    """

    log_weight: Array
    parts: Family
    first: Family

    @classmethod
    def of(cls, log_weight: Array, parts: Family) -> "Mixture":
        first = jax.tree.map(lambda x: x[(slice(None),) * (log_weight.ndim - 1) + (0,)], parts)
        return cls(log_weight, parts, first)

    @property
    def forgives_rounding(self) -> bool:
        return self.first.forgives_rounding

    @property
    def freedom(self) -> int:
        return self.first.freedom

    def log_prior(self, atom: Array) -> Array:
        """A part may be a point, so there is no density, and the moves that need one rest."""
        return jnp.full(atom.shape[:-1], jnp.nan)

    def restate(self, summary: Summary, origin: Array) -> Array:
        return self.first.restate(summary, origin)

    def centre(self, summary: Summary) -> Array:
        each = _for_parts(summary)
        return _pick(self.parts.centre(each), self._log_shares(each))

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        known, new = _for_parts(known), _for_parts(new)
        score = logsumexp(self._log_shares(known) + log_predictive(self.parts, known, new), -1)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        (part_key, atom_key), each = streams(key, 2), _for_parts(known)
        log_share = self._log_shares(each)
        gumbel = -jnp.log(-jnp.log(open_uniform(part_key, log_share.shape)))
        return _pick(self.parts.draw(atom_key, each), log_share + gumbel)

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        return self.first.log_likelihood(summary, atom)

    def _log_shares(self, known: Summary) -> Array:
        """Return the log posterior probability of each part."""
        return log_softmax(self.log_weight + log_predictive(self.parts, known.emptied(), known))


def _for_parts(summary: Summary) -> Summary:
    return Summary(*(part[..., None, :] for part in summary))


def _pick(atoms: Array, score: Array) -> Array:
    is_best = jnp.arange(score.shape[-1]) == jnp.argmax(score, -1, keepdims=True)
    return jnp.where(is_best[..., None], atoms, 0).sum(-2)
