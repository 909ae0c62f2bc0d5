"""What the filter is told at each position: the prior of the label, and the observation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.process.weights import Weights, from_logits, sample_beta


class PositionPrior(NamedTuple):
    """The parameters of :class:`BetaGOS` at one position. Each may have an axis of particles.

    A given weight, as under :class:`GOS`, has a ``logit`` and neither ``alpha`` nor ``beta``.
    """

    alpha: ArrayLike | None
    beta: ArrayLike | None
    innovation: ArrayLike
    persistence: ArrayLike
    logit: ArrayLike | None = None

    @classmethod
    def of(cls, prior: BetaGOS | GOS) -> "PositionPrior":
        """Return the parameters of all positions, along the last axis."""
        shortcuts = jnp.asarray(prior.innovation), jnp.asarray(prior.persistence)
        if isinstance(prior, GOS):
            return cls(None, None, *shortcuts, prior.logits)
        return cls(prior.alpha, prior.beta, *shortcuts)

    def draw_weights(self, key: Array) -> Weights:
        """Draw the weight of the position, in the shape of the parameters."""
        if self.logit is not None:
            return from_logits(jnp.asarray(self.logit))
        return sample_beta(key, jnp.asarray(self.alpha), jnp.asarray(self.beta))


class Observed(NamedTuple):
    """One observation, whose likelihood is a mixture of conjugate ones, its *modes*.

    Plain noise has one mode. Heavy tails have several, each of another precision. The fields
    have an axis of modes, and may have one of particles before it.

    Attributes:
        data: Each mode's statistics. Sums of zero mark a missing value.
        log_fit: Its log density at the origin of ``data``, plus its log prior probability. A
            Normal family's origin must be the centre of its statistics.
        log_staying: Anything to add to ``log_fit`` if the label is persistence.
        log_opening: Anything to add to it if the observation opens a cluster.
    """

    data: Summary
    log_fit: Array
    log_staying: Array | None = None
    log_opening: Array | None = None

    def observed(self, key: Array, count: int) -> "Observed":
        """Modes that are the same for every particle are a :class:`Row` as they stand."""
        return self

    def drawn(self, key: Array, family: Family, atoms: Array) -> Summary:
        """Of a sequence of observations, draw each one's mode given its atom, and summarise it."""
        log_weight = self.log_fit + family.log_likelihood(self.data, atoms[:, None])
        mode = jax.random.categorical(key, log_weight)
        return Summary(*(part[jnp.arange(len(mode)), mode] for part in self.data))
