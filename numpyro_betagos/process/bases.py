"""Base measures that NumPyro lacks."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ParameterFreeTransform
from numpyro.distributions.util import promote_shapes, validate_sample


class _LastPositive(constraints.ParameterFreeConstraint):
    """Vectors whose last entry is positive. NumPyro's mixtures refuse a ``constraints.cat``."""

    event_dim = 1

    def __call__(self, value: Array) -> Array:
        return constraints.real_vector(value) & (value[..., -1] > 0)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.ones_like(prototype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _LastPositive)

    def __hash__(self) -> int:
        return hash(_LastPositive)


class _ExpLast(ParameterFreeTransform):
    domain, codomain = constraints.real_vector, _LastPositive()

    def __call__(self, free: Array) -> Array:
        return jnp.concatenate([free[..., :-1], jnp.exp(free[..., -1:])], -1)

    def _inverse(self, value: Array) -> Array:
        return jnp.concatenate([value[..., :-1], jnp.log(value[..., -1:])], -1)

    def log_abs_det_jacobian(self, free: Array, value: Array, intermediates: None = None) -> Array:
        return free[..., -1]


dist.biject_to.register(_LastPositive, lambda _: _ExpLast())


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
    support = _LastPositive()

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

    @staticmethod
    def regression(
        loc: ArrayLike,
        count: ArrayLike,
        concentration: ArrayLike,
        rate: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> "NormalInverseGamma":
        """Return the base for clusters that each have their own regression and their own noise.

        ``atom[..., :-1]`` are the coefficients, and ``atom[..., -1]`` is the variance. Given the
        variance, coefficient ``j`` is ``Normal(loc[j], sqrt(variance / count[j]))``.

        Args:
            loc: The centre of each coefficient, on the last axis.
            count: How many observations each one's prior is worth, if its covariate is about 1.
            concentration: The shape of the variance's prior.
            rate: Its scale; the variance averages ``rate / (concentration - 1)``.
            validate_args: Whether to check parameters and values.

        Example:
            >>> NormalInverseGamma.regression([0.0, 0.9], [0.01, 1.0], 2.0, 1.0).event_shape
            (3,)
        """
        return RegressionBase(loc, count, concentration, rate, validate_args=validate_args)

    @property
    def coefficients(self) -> tuple[Array, Array]:
        """``loc`` and ``count``, with a last axis of coefficients."""
        return jnp.expand_dims(self.loc, -1), jnp.expand_dims(self.count, -1)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw atoms, of shape ``sample_shape + batch_shape + event_shape``."""
        (variance_key, mean_key), (loc, count) = jax.random.split(key), self.coefficients
        shape = tuple(sample_shape) + self.batch_shape
        variance = self.rate / jax.random.gamma(variance_key, self.concentration, shape)
        # A vague prior puts mass beyond the largest float.
        variance = jnp.minimum(variance, jnp.finfo(variance.dtype).max)[..., None]
        noise = jax.random.normal(mean_key, (*shape, self.event_shape[0] - 1))
        return jnp.concatenate([loc + jnp.sqrt(variance) / jnp.sqrt(count) * noise, variance], -1)

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        """Return the log density of atoms, whose last component is the variance."""
        (loc, count), variance = self.coefficients, value[..., -1]
        spread = dist.InverseGamma(self.concentration, self.rate, validate_args=False)
        scale = jnp.sqrt(variance)[..., None] / jnp.sqrt(count)
        level = dist.Normal(loc, scale, validate_args=False)
        return spread.log_prob(variance) + level.log_prob(value[..., :-1]).sum(-1)


class RegressionBase(NormalInverseGamma):
    """What :meth:`NormalInverseGamma.regression` returns."""

    arg_constraints: ClassVar = NormalInverseGamma.arg_constraints | {
        "loc": constraints.real_vector,
        "count": constraints.independent(constraints.positive, 1),
    }

    def __init__(
        self,
        loc: ArrayLike,
        count: ArrayLike,
        concentration: ArrayLike,
        rate: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        loc, count = jnp.asarray(loc, float), jnp.asarray(count, float)
        sizes = {part.shape[-1] for part in (loc, count) if part.ndim}
        if not sizes or 0 in sizes or len(sizes - {1}) > 1:
            raise ValueError(
                "loc and count need one entry for each coefficient on their last axis, and one of "
                f"them may be a single number. Their shapes are {loc.shape} and {count.shape}."
            )
        self.loc, self.count = jnp.broadcast_arrays(loc, count)
        self.concentration, self.rate = promote_shapes(concentration, rate)
        *lead, size = self.loc.shape
        batch_shape = jnp.broadcast_shapes(tuple(lead), jnp.shape(concentration), jnp.shape(rate))
        dist.Distribution.__init__(self, batch_shape, (size + 1,), validate_args=validate_args)

    @property
    def coefficients(self) -> tuple[Array, Array]:
        return self.loc, self.count
