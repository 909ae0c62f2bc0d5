"""``CorrelatedNoise``: a likelihood for a whole sequence, whose noise lingers."""

import copy
import math
import warnings
from collections.abc import Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from numpyro_betagos.process.autoregression import Sightings, accumulate
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.parameters import along_sequence, checked, is_zero


class CorrelatedNoise(Distribution):
    """A sequence: ``loc``, plus noise that lingers, plus noise that does not.

    ``y[i] = loc[i] + scale * w[i] + white_scale * e[i]``. Here ``w`` is a stationary AR(1) series
    of variance 1, so ``w[i] = correlation * w[i - 1] + sqrt(1 - correlation**2) * Normal()``. The
    ``e[i]`` are independent, and standard Normal or Student-t.

    Observe the whole sequence in one site, outside any plate over the observations. NaN marks a
    missing value, and so does False in a :meth:`mask`.

    Args:
        loc: The mean, of shape ``(..., n)``.
        scale: The standard deviation of the noise that lingers.
        correlation: That noise's correlation between neighbours, above -1 and below 1. In an
            array, entry ``i`` is between ``i - 1`` and ``i``: use ``rho**gap`` for uneven gaps.
        white_scale: The scale of the independent noise.
        df: Its degrees of freedom. If they are finite the density has no formula, so ``log_prob``
            is NaN, and only :class:`BetaGOSGibbs` can sample the model. It keeps a weight for
            each observation, in a site whose name ends in ``_weights``.
        validate_args: Whether to check the parameters' ranges.

    The parameters broadcast to ``(..., n)``; the leading axes are the batch shape.

    Example:
        >>> noise = CorrelatedNoise(jnp.zeros(3), 1.0, 0.8)
        >>> round(float(noise.log_prob(jnp.array([1.0, 0.8, jnp.nan]))), 3)
        -1.827
    """

    arg_constraints: ClassVar = {
        "loc": constraints.real_vector,
        "scale": constraints.independent(constraints.positive, 1),
        "correlation": constraints.independent(constraints.interval(-1.0, 1.0), 1),
        "white_scale": constraints.independent(constraints.nonnegative, 1),
    }
    pytree_data_fields = (*arg_constraints, "df", "observed")
    support = constraints.real_vector

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        correlation: ArrayLike,
        *,
        white_scale: ArrayLike = 0.0,
        df: ArrayLike = math.inf,
        validate_args: bool | None = None,
    ) -> None:
        given = {
            "loc": checked("loc", loc, "a number", False),
            "scale": checked("scale", scale, "positive and finite", validate_args),
            "correlation": checked(
                "correlation", correlation, "above -1 and below 1", validate_args
            ),
            "white_scale": checked("white_scale", white_scale, "at least 0", validate_args),
            "df": checked("df", df, "positive", validate_args),
        }
        if not any(value.ndim for value in given.values()):
            raise ValueError("loc needs a value for each observation, as in jnp.full(n, level).")
        is_normal = not isinstance(df, jax.core.Tracer) and np.isinf(given["df"]).all()
        if not is_normal and is_zero(given["white_scale"]):
            raise ValueError("df is that of the white noise, so give a white_scale too.")
        self.loc, self.scale, self.correlation, self.white_scale, df = along_sequence(None, **given)
        self.df, self.observed = None if is_normal else df, jnp.ones(df.shape, bool)
        super().__init__(df.shape[:-1], df.shape[-1:], validate_args=False)

    @property
    def mean(self) -> Array:
        """The same as ``loc``."""
        return self.loc

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw sequences, of shape ``sample_shape + batch_shape + (n,)``."""
        keys, shape, (decay, fresh) = jax.random.split(key), self.shape(sample_shape), self.steps()
        wave = accumulate(decay, jnp.sqrt(fresh) * jax.random.normal(keys[0], shape))
        if self.df is None:
            white = jax.random.normal(keys[1], shape)
        else:
            white = jax.random.t(keys[1], self.df, shape)
        return self.loc + self.scale * wave + self.white_scale * white

    def log_prob(self, value: ArrayLike) -> Array:
        """Return the log density of the values that are not missing."""
        return self.log_prob_terms(value).sum(-1)

    def log_prob_terms(self, value: ArrayLike) -> Array:
        """Return the log density of each value given those before it, or 0 if it is missing."""
        sightings, (decay, fresh) = self.sightings(value), self.steps()
        if self.df is not None:
            warnings.warn(
                "CorrelatedNoise with a finite df has no formula for its density, so log_prob is "
                "NaN. Sample the model with BetaGOSGibbs, and pass log_likelihood=False to ArviZ.",
                stacklevel=2,
            )
            return sightings.value * jnp.nan
        terms = sightings.log_likelihood(sightings.predict(decay, 0 * decay, fresh))
        return terms - sightings.seen * jnp.log(self.scale)

    def expand(self, batch_shape: Sequence[int]) -> Self:
        """Return the same distribution with its parameters broadcast to ``batch_shape``."""
        shape, expanded = (*batch_shape, *self.event_shape), copy.copy(self)
        for name in self.pytree_data_fields:
            if (value := getattr(self, name)) is not None:
                setattr(expanded, name, jnp.broadcast_to(value, shape))
        Distribution.__init__(expanded, shape[:-1], shape[-1:], validate_args=False)
        return expanded

    def mask(self, mask: ArrayLike) -> Self:
        """Count as missing where ``mask`` is False. It may have an entry for each observation.

        A mask that fits the batch shape has an entry for each sequence, as it does in NumPyro.
        """
        flags, masked = jnp.asarray(mask, bool), copy.copy(self)
        sizes = zip(flags.shape[::-1], self.batch_shape[::-1], strict=False)
        if flags.ndim <= len(self.batch_shape) and all(own in (1, size) for own, size in sizes):
            flags = flags[..., None]
        masked.observed = self.observed & flags
        return masked.expand(masked.observed.shape[:-1])

    def weighted(self, weights: Array) -> Self:
        """Return the distribution whose white noise is Normal, with these relative precisions."""
        normal = copy.copy(self)
        normal.white_scale, normal.df = self.white_scale / jnp.sqrt(weights), None
        return normal

    def steps(self) -> tuple[Array, Array]:
        """Return the share of ``w`` that each step carries on, and the variance that it adds."""
        decay = jnp.where(positions(self.correlation) > 0, self.correlation, 0)
        return decay, (1 - decay) * (1 + decay)

    def sightings(self, value: ArrayLike) -> Sightings:
        """Return what the values say about ``w``."""
        value = jnp.asarray(value, float)
        if value.shape[-1:] != self.event_shape:
            raise ValueError(
                f"The values have shape {value.shape}, but this CorrelatedNoise has length "
                f"{self.event_shape[0]}. Time runs along the last axis."
            )
        seen = self.observed & ~jnp.isnan(value)
        residual = jnp.where(seen, value - self.loc, 0)
        return Sightings(residual / self.scale, (self.white_scale / self.scale) ** 2, seen)
