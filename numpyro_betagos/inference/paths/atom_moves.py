"""Updating atoms given the clusters, for any base and likelihood."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.slices import slice_step
from numpyro_betagos.inference.atoms import AtomSpace, select

_WIDTH = 6.0  # in spreads of the base, for a cluster of one


def move_atoms(
    key: Array,
    space: AtomSpace,
    log_likelihood: Callable[[Array], Array],
    atoms: Array,
    sizes: Array,
) -> Array:
    """Propose a draw from the base for each atom, and then slice-sample it.

    Args:
        key: A JAX random key.
        space: The base.
        log_likelihood: Maps atoms to one value each, which depends on no other atom that moves.
        atoms: The current atoms.
        sizes: The number of observations that each has. Atoms with none stay as they are.
    """
    base_key, accept_key, extent_key, slice_key = jax.random.split(key, 4)
    fresh = select(sizes > 0, space.sample(base_key, len(atoms)).astype(atoms.dtype), atoms)
    proposed, current = jax.vmap(log_likelihood)(jnp.stack([fresh, atoms]))
    gain = proposed - jnp.where(jnp.isnan(current), -jnp.inf, current)
    atoms = select(gain > -jax.random.exponential(accept_key, gain.shape), fresh, atoms)
    if not space.is_smooth:
        return atoms

    free = space.unconstrain(atoms)
    active = (sizes > 0) & (space.log_density(free) > -jnp.inf)

    def placed(free: Array) -> Array:
        return select(active, space.constrain(free).astype(atoms.dtype), atoms)

    def log_density(free: Array) -> Array:
        return space.log_density(free) + log_likelihood(placed(free))

    width = _WIDTH * space.extent(extent_key)[1] / jnp.sqrt(jnp.maximum(sizes, 1))[..., None]
    return placed(slice_step(slice_key, log_density, free, width, active))
