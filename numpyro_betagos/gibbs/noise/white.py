"""Independent noise of unknown scale, which is Gaussian or Student-t. Each update is conjugate."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.noise.tails import draw_weights
from numpyro_betagos.process.groups import group_sums
from numpyro_betagos.process.variates import streams, try_log_gamma


class White(NamedTuple):
    """The noise's scale, and each observation's latent precision, which makes it Student-t."""

    tau: Array
    tail: Array


class WhitePrior(NamedTuple):
    """``tau**2 ~ InverseGamma(shape, scale)``. The noise is Gaussian if ``df`` is ``None``."""

    shape: ArrayLike
    scale: ArrayLike
    df: ArrayLike | None


def redraw_white(
    key: Array, now: White, prior: WhitePrior, squares: Array, seen: Array, group: Array | None
) -> tuple[White, Array]:
    """Draw the latent precisions and then the scale.

    Args:
        key: A JAX random key.
        now: The present values.
        prior: Their prior.
        squares: Each squared residual, times its weight.
        seen: Whether it is observed.
        group: Which scale it has, if there are several.

    Returns:
        The new values, and the log density of each group's residuals under the old scale.
    """
    (tail_key, tau_key), tail = streams(key, 2), now.tail
    standardised = squares / (now.tau if group is None else now.tau[group]) ** 2
    misfit = standardised / 2
    if prior.df is not None:
        tail = draw_weights(tail_key, prior.df, standardised, seen, old=tail)
        misfit = (prior.df + 1) / 2 * jnp.log1p(standardised / prior.df)
    terms = seen, tail * squares, misfit
    if group is None:
        count, total, misfit = map(jnp.sum, terms)
    else:
        count, total, misfit = group_sums(jnp.column_stack(terms), group, len(now.tau)).T
    log_precision = try_log_gamma(tau_key, count / 2 + prior.shape)
    tau = jnp.sqrt((prior.scale + total / 2) * jnp.exp(-log_precision))
    return White(jnp.where(jnp.isnan(tau), now.tau, tau), tail), -misfit - count * jnp.log(now.tau)


def median_of_three(value: Array, weight: Array) -> Array:
    """Return the median of each value and its neighbours, by which a start can tell a spike."""
    left, right = (
        jnp.where(jnp.roll(weight, shift) > 0, jnp.roll(value, shift), value) for shift in (1, -1)
    )
    return jnp.clip(value, jnp.minimum(left, right), jnp.maximum(left, right))
