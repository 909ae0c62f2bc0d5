"""Gaussian evidence about Normal atoms, and the conjugate arithmetic on it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.process.labels import unpadded

_BLOCK = 1024


class Evidence(NamedTuple):
    """The likelihood of atom ``a`` is proportional to ``exp(-precision * (a - value)**2 / 2)``.

    A precision of zero marks a missing observation, whose value is ignored.
    """

    value: Array
    precision: Array


class NormalBase(NamedTuple):
    """The Normal distribution of the atoms."""

    loc: ArrayLike
    scale: ArrayLike


def standardise(evidence: Evidence, base: NormalBase, length: ArrayLike | None = None) -> Evidence:
    """Return the evidence about ``(atom - loc) / scale``, with none from the padding."""
    seen = (evidence.precision != 0) & unpadded(evidence.value, length)
    dtype = jnp.result_type(float)
    return Evidence(
        jnp.where(seen, (evidence.value - base.loc) / base.scale, 0).astype(dtype),
        jnp.where(seen, evidence.precision * base.scale * base.scale, 0).astype(dtype),
    )


def pool(evidence: Evidence, group: Array, num_groups: int) -> Evidence:
    """Combine the evidence within each group. Groups from ``num_groups`` on are dropped."""
    value, precision = evidence

    def total(terms: Array) -> Array:
        return _group_sums(terms, group, num_groups)

    pooled = total(precision)
    divisor = jnp.where(pooled > 0, pooled, 1)
    rough = total(precision * value) / divisor
    # The residuals restore the digits that the first sum lost.
    residual = value - rough.at[group].get(mode="clip")
    return Evidence(rough + total(precision * residual) / divisor, pooled)


def predictive(known: Array, precision: Array, gap: Array) -> tuple[Array, Array]:
    """Integrate the likelihood of some evidence over an atom that is Normal.

    Args:
        known: The atom's precision.
        precision: The precision of the evidence.
        gap: The value of the evidence minus the atom's mean.

    Returns:
        ``(s, f)`` such that the integral is ``f * exp(s)``.
    """
    spread = 1 + precision / known
    return precision * gap * gap / (-2 * spread), lax.rsqrt(spread)


def draw_standard_atoms(key: Array, pooled: Evidence) -> Array:
    """Draw standard Normal atoms given the pooled evidence about each."""
    known = pooled.precision + 1
    noise = jax.random.normal(key, known.shape, known.dtype)
    return pooled.value * (pooled.precision / known) + noise * lax.rsqrt(known)


def _group_sums(terms: Array, group: Array, num_groups: int) -> Array:
    """Sum by group, in blocks: one running float32 sum of a million terms is off by percents."""
    size = len(terms)
    blocks = -(-size // max(_BLOCK, num_groups))
    block = jnp.arange(size, dtype=jnp.int32) // max(_BLOCK, num_groups)
    place = jnp.where(group < num_groups, block * num_groups + group, blocks * num_groups)
    sums = jnp.zeros(blocks * num_groups, terms.dtype).at[place].add(terms, mode="drop")
    return sums.reshape(blocks, num_groups).sum(0)
