"""Reading each observation's sufficient statistics off a log likelihood of known form.

A few derivatives determine it. Forward mode, unlike reverse mode, keeps a NaN behind a mask from
reaching them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.inference.clustering import fold_padding
from numpyro_betagos.inference.structure.factorise import Shares

# Far enough out that one term of a density outweighs the other, and near enough for float32.
FAR = 2.0**40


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


def _along(shares: Shares, direction: Array) -> Shares:
    return lambda at: jax.jvp(shares, (at,), (jnp.broadcast_to(direction, at.shape),))[1]


def by_component(shares: Shares) -> Shares:
    """Differentiate by each component of the atoms, along a new last axis."""

    def slopes(at: Array) -> Array:
        axes = jnp.eye(at.shape[-1], dtype=at.dtype)
        return jax.vmap(lambda axis: _along(shares, axis)(at), out_axes=-1)(axes)

    return slopes


def expansion(shares: Shares, at: Array) -> tuple[Array, Array]:
    """Return minus each share's matrix of second derivatives, and its gradient."""
    slopes = by_component(shares)
    return -by_component(slopes)(at)[..., 0, :, :], slopes(at)[..., 0, :]


def by_log(shares: Shares, like: Array, value: float) -> Array:
    """Return the derivative by the logarithm of the components, when all are ``value``."""
    at = jnp.full_like(like, value)
    return _along(shares, at)(at)
