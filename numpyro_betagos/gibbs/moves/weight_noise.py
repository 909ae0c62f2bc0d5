"""Beta weights as a smooth function of their parameters and of noise that hardly depends on them.

``W = G / (G + H)`` for two Gamma variates. One of shape ``a`` is ``U**(1 / a)`` times one of shape
``a + 1``, which is the cube of a variate that is nearly Normal (Marsaglia and Tsang, 2000). Holding
that noise lets the parameters carry all the weights along. The little that the noise's density
depends on them is known exactly.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import softplus

from numpyro_betagos.gibbs.families.gamma_integral import log_width
from numpyro_betagos.process.labels import LinkCounts
from numpyro_betagos.process.variates import log_gamma, open_uniform, streams
from numpyro_betagos.process.weights import Weights, from_logits


class WeightNoise(NamedTuple):
    """The nearly Normal variates and ``log U``, for passing and then for stopping."""

    normal: Array
    log_uniform: Array

    @classmethod
    def draw(cls, key: Array, alpha: Array, beta: Array, counts: LinkCounts) -> "WeightNoise":
        """Draw the noise given the labels."""
        (gamma_key, key), shape = streams(key, 2), jnp.stack([alpha, beta])
        posterior = [alpha + counts.passes, beta + counts.stops]
        # The labels say nothing of G + H, which is independent of W.
        passing, stopping, total = log_gamma(gamma_key, jnp.stack([*posterior, alpha + beta]))
        log_variate = total + jnp.stack(from_logits(passing - stopping))
        log_extra = jnp.log(-jnp.log(open_uniform(key, shape.shape)))
        centre = shape + 2 / 3
        step = jnp.expm1((jnp.logaddexp(log_variate, log_extra) - jnp.log(centre)) / 3)
        return cls(3 * jnp.sqrt(centre) * step, -shape * softplus(log_extra - log_variate))

    def weights(self, alpha: Array, beta: Array) -> tuple[Weights, Array]:
        """Return the weights, and each position's log density up to what is free of the shapes."""
        shape = jnp.stack([alpha, beta])
        centre, raised = shape + 2 / 3, shape + 1
        step = self.normal / (3 * jnp.sqrt(centre))
        log_root = jnp.log1p(step)
        passing, stopping = jnp.log(centre) + 3 * log_root + self.log_uniform / shape
        series = -(step**4) * (1 / 4 - step * (1 / 5 - step * (1 / 6 - step / 7)))
        excess = jnp.where(
            jnp.abs(step) < 0.01, series, log_root - step + step**2 / 2 - step**3 / 3
        )
        log_density = 3 * centre * excess + (raised - 0.5) * jnp.log1p(-1 / (3 * raised))
        log_density -= log_width(raised) + jnp.log(raised) / 2
        return from_logits(passing - stopping), log_density.sum(0)
