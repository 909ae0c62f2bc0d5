"""Updating atoms given the clusters, for any base and likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.moves.slice_sampling import UNIFORMS_PER_COORDINATE, slice_step
from numpyro_betagos.inference.bases.measure import has_independent_components
from numpyro_betagos.inference.bases.space import DRAWS_FOR_EXTENT, AtomSpace, select
from numpyro_betagos.process.variates import open_uniforms

_WIDTH = 6.0  # in spreads of the base, for a cluster of one


class Supplies(NamedTuple):
    """The randomness for one update of a process's atoms; the first four are from the base."""

    offers: Array
    proposals: Array
    unused: Array
    for_extent: Array
    accept: Array
    slicing: Array
    component: Array

    @classmethod
    def draw(cls, keys: list[Array], space: AtomSpace, slots: int, offers: int) -> "Supplies":
        shape = (slots, *space.base.batch_shape)
        # Each call of a sampler is compiled separately, at about a second for a Gamma base.
        ends = [offers, offers + slots, offers + 2 * slots]
        return cls(
            *jnp.split(space.sample(keys[0], ends[-1] + DRAWS_FOR_EXTENT), ends),
            *open_uniforms(keys[1], shape, (UNIFORMS_PER_COORDINATE, *shape, space.size), shape),
        )


def move_atoms(
    supplies: Supplies,
    space: AtomSpace,
    log_likelihood: Callable[[Array], Array],
    atoms: Array,
    sizes: Array,
) -> Array:
    """Propose a draw from the base for each atom, and then slice-sample it.

    Args:
        supplies: The randomness, of which each atom uses its own part.
        space: The base.
        log_likelihood: Maps atoms to one value each, which depends on no other atom that moves.
        atoms: The current atoms.
        sizes: The number of observations that each has. Atoms with none stay as they are.
    """
    fresh = select(sizes > 0, supplies.proposals.astype(atoms.dtype), atoms)
    if space.has_points and has_independent_components(space.base):
        # Only this step takes a component on or off a point mass, and all at once seldom fit.
        which = (supplies.component * space.size).astype(int)[..., None] == jnp.arange(space.size)
        fresh = jnp.where(which.reshape(atoms.shape), fresh, atoms)
    proposed, current = jax.vmap(log_likelihood)(jnp.stack([fresh, atoms]))
    gain = proposed - jnp.where(jnp.isnan(current), -jnp.inf, current)
    accepted = gain > jnp.log(supplies.accept)
    atoms = select(accepted, fresh, atoms)
    if not space.is_smooth:
        return atoms

    _, spread = space.extent(supplies.for_extent)
    free, space = space.unconstrain(atoms), space.holding(atoms)
    is_held = jnp.isnan(free)
    free = jnp.where(is_held, 0, free)
    log_base = space.log_density(free)
    active = (sizes > 0) & (log_base > -jnp.inf) & ~is_held.all(-1)

    def placed(free: Array) -> Array:
        return select(active, space.constrain(free).astype(atoms.dtype), atoms)

    def log_density(free: Array) -> Array:
        return space.log_density(free) + log_likelihood(placed(free))

    current = log_base + jnp.where(accepted, proposed, current)
    width = jnp.where(is_held, 0, _WIDTH * spread) / jnp.sqrt(jnp.maximum(sizes, 1))[..., None]
    return placed(slice_step(supplies.slicing, log_density, free, current, width, active))
