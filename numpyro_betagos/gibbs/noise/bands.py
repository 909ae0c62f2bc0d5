"""Cutting a Gaussian likelihood that couples nearby atoms into independent stretches.

Where two atoms ``a`` and ``b`` meet in the log likelihood as ``-q * a * b``, imagine a measurement
of ``a - sign(q) * b`` with precision ``abs(q)``. Its own cross term cancels theirs. So once it is
drawn, the two atoms are independent. Atoms that are known to stay equal need no such measurement.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.variates import open_uniform, to_normal

Shares = Callable[[Array], Array]


def separated(key: Array, shares: Shares, mu: Array, reach: int, joined: Array) -> Shares:
    """Return a log likelihood with one term for each atom, given the measurements.

    Args:
        key: A JAX random key.
        shares: Gives each position's term, which is quadratic in its atom and ``reach`` before.
        mu: The current atoms, of shape ``(..., n)``.
        reach: How far back a term looks.
        joined: Whether an atom stays equal to the one before it.
    """
    slope, bands = _derivatives(shares, mu, reach)
    stretch, precision = jnp.cumsum(~joined, -1), bands[0]
    errors = to_normal(open_uniform(key, (reach, *mu.shape)))
    for lag, (cross, error) in enumerate(zip(bands[1:], errors, strict=True), 1):
        is_apart = stretch != jnp.roll(stretch, lag, -1)
        gained = jnp.where(is_apart, jnp.abs(cross), cross)
        pull = jnp.where(is_apart, jnp.sqrt(jnp.abs(cross)) * error, 0)
        precision += gained + jnp.roll(gained, -lag, -1)
        slope += pull - jnp.roll(jnp.sign(cross) * pull, -lag, -1)
    # Only a whole stretch is sure to curve downwards.
    slope, precision = (_evened(part, stretch) for part in (slope, precision))
    return lambda at: (at - mu) * (slope - precision * (at - mu) / 2)


def _derivatives(shares: Shares, mu: Array, reach: int) -> tuple[Array, list[Array]]:
    """Return the gradient of the total, and minus its Hessian's diagonals from the main one down.

    A term sees only one of every ``reach + 1`` atoms, so all those can be moved at once.
    """
    lags, index = np.arange(reach + 1), positions(mu)
    lanes = (index % len(lags) == lags[:, None]).astype(mu.dtype)

    def along(function: Shares) -> Shares:
        def one(at: Array, lane: Array) -> Array:
            return jax.jvp(function, (at,), (jnp.broadcast_to(lane, at.shape),))[1]

        def by_lag(at: Array) -> Array:
            found = jax.vmap(one, (None, 0))(at, lanes)
            lane = (index - lags[:, None]) % len(lags)
            return jnp.take_along_axis(found, lane[:, *[None] * (found.ndim - 2)], 0)

        return by_lag

    slopes, curvatures = along(shares)(mu), -along(along(shares))(mu)

    def gathered(parts: Array) -> Array:
        """Add up what the terms at each lag after a position say about it."""
        return sum((jnp.roll(part, -lag, -1) for lag, part in enumerate(parts)), jnp.zeros(()))

    return gathered(slopes), [gathered(curvatures[lags[: len(lags) - k], lags[k:]]) for k in lags]


def _evened(values: Array, stretch: Array) -> Array:
    def mean(values: Array, stretch: Array) -> Array:
        total, size = (
            jax.ops.segment_sum(x, stretch, len(x) + 1) for x in (values, 1 + 0 * values)
        )
        return (total / size)[stretch]

    return jnp.vectorize(mean, signature="(n),(n)->(n)")(values, stretch)
