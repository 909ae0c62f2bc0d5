"""Reading each observation's sufficient statistics off a log likelihood of known form.

A few derivatives determine it. Forward mode, unlike reverse mode, keeps a NaN behind a mask from
reaching them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.families.regression import Regression
from numpyro_betagos.inference.clustering import fold_padding
from numpyro_betagos.inference.structure.factorise import Shares

# Far enough out that one term of a density outweighs the other, and near enough for float32.
_FAR = 2.0**40


class Reading(NamedTuple):
    """A log likelihood, near the current atoms.

    Attributes:
        shares: Maps atoms to a vector for each: one log likelihood, or one for each component.
        mu: The atoms, as vectors on the last axis.
        axis: That of the observations.
        lengths: Where each sequence's padding starts.
    """

    shares: Shares
    mu: Array
    axis: int
    lengths: Array | None

    def folded(self, values: Array) -> Array:
        """Give the padding's statistics to the last observation."""
        lengths = self.lengths
        if lengths is not None:
            lengths = lengths.reshape(lengths.shape + (1,) * (values.ndim - self.axis - 1))
        folded = fold_padding(jnp.moveaxis(values, self.axis, -1), lengths)
        return jnp.moveaxis(folded, -1, self.axis)


def quadratics(shares: Shares, at: Array) -> tuple[Array, Array]:
    """Return the slope of each share, and minus its curvature, when all components move alike."""
    ones = jnp.ones_like(at)
    slope, curvature = jax.jvp(_along(shares, ones), (at,), (ones,))
    return slope, -curvature


def levels(family: Normal, given: Reading) -> Summary:
    slope, precision = map(given.folded, quadratics(given.shares, given.mu))
    precision = jnp.where(precision > 0, precision, 0)
    return family.summarise(given.mu + slope / precision, precision)


def squares(family: Regression, given: Reading) -> Summary:
    return family.summarise(given.mu, *map(given.folded, _expansion(given.shares, given.mu)))


def scaled_squares(family: Regression, given: Reading) -> Summary:
    assert family.noise
    mean, (shape, rate) = given.mu[..., :-1], (part[..., None] for part in family.noise)
    unit = jnp.broadcast_to(rate, given.mu[..., -1:].shape)

    def at(mean: Array, variance: Array) -> Array:
        return given.shares(jnp.concatenate([mean, variance], -1))

    curvature, slope = _expansion(lambda mean: unit * at(mean, unit), mean)
    # The derivative by the log variance is misfit / variance - count.
    low, high = (_by_log(lambda x: at(mean, unit * x), unit, x) for x in (1 / _FAR, _FAR))
    misfit = jnp.maximum((low - high) / _FAR, 0)
    count, misfit = given.folded(misfit / _FAR - high), given.folded(unit * misfit)
    origin = jnp.concatenate([mean, (shape + count) / (rate + misfit)], -1)
    sums = given.folded(curvature), given.folded(slope), count[..., 0], misfit[..., 0]
    return family.summarise(origin, *sums)


def rates(family: GammaPoisson, given: Reading) -> Summary:
    # The derivative by the log rate is count - exposure * rate.
    low, high = (_by_log(given.shares, given.mu, value) for value in (1 / _FAR, _FAR))
    exposure = (low - high) / _FAR
    return family.summarise(given.folded(low + exposure / _FAR), given.folded(exposure))


def chances(family: DirichletCategorical, given: Reading) -> Summary:
    low, middle = (_by_log(given.shares, given.mu, value) for value in (1 / _FAR, 0.5))
    counts = jnp.concatenate([low + (low - middle) / _FAR, low - middle], -1)
    return family.summarise(given.folded(counts))


def categories(family: DirichletCategorical, given: Reading) -> Summary:
    half = jnp.full_like(given.mu, 0.5)
    return family.summarise(given.folded(_by_component(given.shares)(half)[..., 0, :] / 2))


def _along(shares: Shares, direction: Array) -> Shares:
    return lambda at: jax.jvp(shares, (at,), (jnp.broadcast_to(direction, at.shape),))[1]


def _by_component(shares: Shares) -> Shares:
    """Differentiate by each component of the atoms, along a new last axis."""

    def slopes(at: Array) -> Array:
        axes = jnp.eye(at.shape[-1], dtype=at.dtype)
        return jax.vmap(lambda axis: _along(shares, axis)(at), out_axes=-1)(axes)

    return slopes


def _expansion(shares: Shares, at: Array) -> tuple[Array, Array]:
    """Return minus each share's matrix of second derivatives, and its gradient."""
    slopes = _by_component(shares)
    return -_by_component(slopes)(at)[..., 0, :, :], slopes(at)[..., 0, :]


def _by_log(shares: Shares, like: Array, value: float) -> Array:
    """Return the derivative by the logarithm of the components, when all are ``value``."""
    at = jnp.full_like(like, value)
    return _along(shares, at)(at)
