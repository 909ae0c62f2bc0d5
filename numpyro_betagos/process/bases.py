"""Base measures that NumPyro lacks."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.util import promote_shapes, validate_sample


class NormalInverseGamma(dist.Distribution):
    """Pairs ``[mean, variance]``: the conjugate base for clusters that each have their own noise.

    ``variance ~ InverseGamma(concentration, rate)`` and
    ``mean ~ Normal(loc, sqrt(variance / count))``.

    Args:
        loc: The centre of the means.
        count: How many observations the prior on the mean is worth.
        concentration: The shape of the variance's prior.
        rate: Its scale; the variance averages ``rate / (concentration - 1)``.
        validate_args: Whether to check parameters and values.

    Example:
        >>> NormalInverseGamma(0.0, 0.1, 3.0, 2.0).sample(jax.random.key(0), (5,)).shape
        (5, 2)
    """

    arg_constraints: ClassVar = {
        "loc": constraints.real,
        "count": constraints.positive,
        "concentration": constraints.positive,
        "rate": constraints.positive,
    }
    support = constraints.independent(
        constraints.cat([constraints.real, constraints.positive], -1), 1
    )

    def __init__(
        self,
        loc: ArrayLike,
        count: ArrayLike,
        concentration: ArrayLike,
        rate: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        parameters = (loc, count, concentration, rate)
        self.loc, self.count, self.concentration, self.rate = promote_shapes(*parameters)
        batch_shape = jnp.broadcast_shapes(*map(jnp.shape, parameters))
        super().__init__(batch_shape, (2,), validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw pairs, of shape ``sample_shape + batch_shape + (2,)``."""
        variance_key, mean_key = jax.random.split(key)
        shape = tuple(sample_shape) + self.batch_shape
        variance = self.rate / jax.random.gamma(variance_key, self.concentration, shape)
        # A vague prior puts mass beyond the largest float.
        variance = jnp.minimum(variance, jnp.finfo(variance.dtype).max)
        scale = jnp.sqrt(variance) / jnp.sqrt(self.count)
        return jnp.stack([self.loc + scale * jax.random.normal(mean_key, shape), variance], -1)

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        """Return the log density of pairs ``[mean, variance]``."""
        mean, variance = value[..., 0], value[..., 1]
        spread = dist.InverseGamma(self.concentration, self.rate, validate_args=False)
        scale = jnp.sqrt(variance) / jnp.sqrt(self.count)
        level = dist.Normal(self.loc, scale, validate_args=False)
        return spread.log_prob(variance) + level.log_prob(mean)
