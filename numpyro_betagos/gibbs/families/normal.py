"""Normal atoms with independent components, under a Gaussian likelihood of known precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.process.variates import open_uniform, to_normal


class Normal(NamedTuple):
    """Each component is ``Normal(loc, scale)``. Scalars stand for one component.

    A scale of zero makes it a point. The sums are every component's precision, and then its
    precision-weighted residual.
    """

    loc: ArrayLike
    scale: ArrayLike

    @staticmethod
    def summarise(value: Array, precision: Array) -> Summary:
        """Describe likelihoods ``exp(-precision * (atom - value)**2 / 2)``, on the last axis.

        A precision of zero marks a missing value. NumPy's arrays stay in NumPy.
        """
        xp = (value + precision).__array_namespace__()
        sums = xp.concatenate([precision, xp.zeros_like(precision)], -1)
        return Summary(xp.where(precision != 0, value, 0).astype(float), sums.astype(float))

    @property
    def forgives_rounding(self) -> bool:
        return True

    @property
    def freedom(self) -> int:
        return jnp.broadcast_shapes(jnp.shape(self.loc), jnp.shape(self.scale), (1,))[-1]

    def log_prior(self, atom: Array) -> Array:
        return -jnp.sum(jnp.square((atom - self.loc) / self.scale), -1) / 2

    def restate(self, summary: Summary, origin: Array) -> Array:
        precision, total = _parts(summary)
        total += precision * (summary.origin - origin)
        return jnp.concatenate([jnp.broadcast_to(precision, total.shape), total], -1)

    def centre(self, summary: Summary) -> Array:
        return summary.origin + _mean_residual(summary)

    def predictive(self, known: Summary, new: Summary) -> tuple[Array, Array]:
        (variance, offset), (precision, _) = self._posterior(known), _parts(new)
        gap = (new.origin - known.origin) + (_mean_residual(new) - offset)
        spread = 1 + precision * variance
        score = precision * gap * gap / (-2 * spread)
        if score.shape[-1] == 1:
            return score[..., 0], lax.rsqrt(spread[..., 0])
        score = (score - jnp.log(spread) / 2).sum(-1)
        return score, jnp.ones_like(score)

    def draw(self, key: Array, known: Summary) -> Array:
        variance, offset = self._posterior(known)
        noise = to_normal(open_uniform(key, offset.shape)).astype(offset.dtype)
        atom = known.origin + (offset + noise * lax.sqrt(variance))
        return jnp.where(self.scale == 0, self.loc, atom)

    def log_likelihood(self, summary: Summary, atom: Array) -> Array:
        (precision, total), shift = _parts(summary), atom - summary.origin
        return (shift * (total - precision * shift / 2)).sum(-1)

    def _posterior(self, known: Summary) -> tuple[Array, Array]:
        """Return the atom's variance, and its mean less the origin."""
        (precision, total), prior = _parts(known), jnp.square(self.scale)
        kept = 1 / (1 + jnp.maximum(precision, 0) * prior)
        return kept * prior, kept * prior * total + kept * (self.loc - known.origin)


def _parts(summary: Summary) -> tuple[Array, Array]:
    size = summary.origin.shape[-1]
    return summary.sums[..., :size], summary.sums[..., size:]


def _mean_residual(summary: Summary) -> Array:
    precision, total = _parts(summary)
    return total / jnp.where(precision > 0, precision, 1)
