"""Student-t noise, as Gaussian noise whose precision has a Gamma weight for each observation."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.process.variates import log_gamma


def draw_weights(key: Array, df: ArrayLike, squares: Array, count: ArrayLike = 1) -> Array:
    """Draw each weight, given the sum of the ``squares`` of ``count`` standardised residuals."""
    shape = jnp.broadcast_to((df + count) / 2, squares.shape).astype(squares.dtype)
    weights = jnp.exp(log_gamma(key, shape)) / ((df + squares) / 2)
    return jnp.maximum(weights, jnp.finfo(weights.dtype).tiny ** 0.5)
