"""Atoms for clusters that may open.

An atom drawn from a vague base rarely lands near the data. Half of the offers therefore come
from around local fits to the data. This mixture is a pseudo-prior (Carlin and Chib, 1995): a
cluster that opens with an atom pays the ratio of the base's density to the mixture's, which
leaves the posterior exact. The mixture never depends on the current labels or atoms.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.scipy.stats import cauchy

from numpyro_betagos.inference.bases.space import AtomSpace, select
from numpyro_betagos.process.variates import open_uniforms

_ANCHORS_AT_ONCE = 32


class Anchors(NamedTuple):
    """Unconstrained atoms fitted to short stretches of data at the start, and their precision."""

    centres: Array
    width: Array


def offer_atoms(
    key: Array, space: AtomSpace, anchors: Anchors | None, offered: Array, keep: Array
) -> tuple[Array, Array]:
    """Return the atoms on offer, and every atom's log weight of opening a cluster.

    ``offered`` holds the atoms in use where ``keep`` is true, and draws from the base elsewhere.
    """
    if anchors is None:
        return offered, jnp.zeros(keep.shape)
    shapes = (_ANCHORS_AT_ONCE,), keep.shape[:1], (*keep.shape, space.size), keep.shape
    subset, which, noise, side = open_uniforms(key, *shapes)
    centres = anchors.centres[(subset * len(anchors.centres)).astype(int)]
    near = centres[(which * _ANCHORS_AT_ONCE).astype(int)]
    near += anchors.width * jnp.tan(jnp.pi * (noise - 0.5))
    is_near = ~keep & (side < 0.5)
    free = select(is_near, near, space.unconstrain(offered))

    log_base = space.log_density(free)
    kernels = cauchy.logpdf(free, centres[:, None], anchors.width).sum(-1)
    log_near = logsumexp(kernels, 0) - jnp.log(_ANCHORS_AT_ONCE)
    has_density = log_base > -jnp.inf
    # An atom with no density either came from the base alone, or lies where the base cannot go.
    odds = jnp.where(has_density, log_near - log_base, jnp.where(is_near, jnp.inf, -jnp.inf))
    offered = select(is_near & has_density, space.constrain(free).astype(offered.dtype), offered)
    return offered, jnp.log(2) - jnp.logaddexp(0, odds)
