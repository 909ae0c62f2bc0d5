"""Student-t noise, as Gaussian noise whose precision has a Gamma weight for each observation."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.process.variates import log_gamma, try_log_gamma


def draw_weights(
    key: Array, df: ArrayLike, squares: Array, count: ArrayLike = 1, old: Array | None = None
) -> Array:
    """Draw each weight, given the sum of the ``squares`` of ``count`` standardised residuals.

    A chain that keeps its ``old`` weights tries each draw only once. The chance that it fails
    depends on no unknown, so keeping the old weight then is exact.
    """
    shape = jnp.broadcast_to((df + count) / 2, squares.shape).astype(squares.dtype)
    draw = log_gamma if old is None else try_log_gamma
    weights = jnp.exp(draw(key, shape)) / ((df + squares) / 2)
    weights = jnp.maximum(weights, jnp.finfo(weights.dtype).tiny ** 0.5)
    return weights if old is None else jnp.where(jnp.isnan(weights), old, weights)
