"""A process's atoms in unconstrained coordinates. Atoms are stacked on a new first axis."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Delta, Distribution, biject_to
from numpyro.distributions.transforms import Transform

DRAWS_FOR_EXTENT = 16


class AtomSpace:
    """The base measure of a process, for every sequence of its batch.

    Attributes:
        is_smooth: Whether the base has a density on a space that maps to real vectors. If not,
            atoms can only be proposed from the base.
    """

    def __init__(self, base: Distribution) -> None:
        self.base = base
        self._transform = transform = _bijection(base)
        self.is_smooth = transform is not None
        shape = base.shape() if transform is None else transform.inverse_shape(base.shape())
        self._free_shape = tuple(shape)
        self.size = math.prod(shape[len(base.batch_shape) :])

    def sample(self, key: Array, count: int) -> Array:
        """Draw atoms. Those that round onto the edge of the support are put just inside it."""
        atoms = jnp.asarray(self.base.sample(key, (count,)))
        if not self.is_smooth:
            return atoms
        far = -0.9 * math.log(jnp.finfo(atoms.dtype).tiny)
        inside = jnp.nan_to_num(self.unconstrain(atoms), posinf=far, neginf=-far)
        return select(jnp.isfinite(self.base.log_prob(atoms)), atoms, self.constrain(inside))

    def unconstrain(self, atoms: Array) -> Array:
        """Return real vectors, of shape ``(count, *batch_shape, size)``."""
        assert self._transform is not None
        free = self._transform.inv(atoms)
        return free.reshape(len(atoms), *self.base.batch_shape, self.size)

    def constrain(self, free: Array) -> Array:
        """Undo :meth:`unconstrain`."""
        assert self._transform is not None
        return self._transform(free.reshape(len(free), *self._free_shape))

    def log_density(self, free: Array) -> Array:
        """Return the base's log density of unconstrained atoms, or ``-inf`` at an edge.

        A vague base puts real mass where floats cannot tell atoms apart, and sampling piles that
        mass on a few values. Moves that need a density leave those atoms alone.
        """
        assert self._transform is not None
        atoms = self.constrain(free)
        jacobian = self._transform.log_abs_det_jacobian(free.reshape(-1, *self._free_shape), atoms)
        density = self.base.log_prob(atoms) + jacobian
        probes = jnp.concatenate([free - 1, free + 1])
        survives = jnp.abs(self.unconstrain(self.constrain(probes)) - probes)
        resolved = (survives < 0.25 + 1e-4 * jnp.abs(probes)).all(-1)
        usable = resolved[: len(free)] & resolved[len(free) :] & jnp.isfinite(density)
        # Samplers clip at the smallest float, and may then scale the result.
        size, least = jnp.abs(atoms).reshape(*density.shape, -1), jnp.finfo(atoms.dtype).tiny ** 0.6
        usable &= ((size == 0) | (size > least) & (size < 1 / least)).all(-1)
        return jnp.where(usable, density, -jnp.inf)

    def extent(self, draws: Array) -> tuple[Array, Array]:
        """Return the centre and spread of draws, for each unconstrained coordinate."""
        free = self.unconstrain(draws)
        spread = free.std(0)
        return jnp.nan_to_num(free.mean(0)), jnp.where(
            jnp.isfinite(spread) & (spread > 0), spread, 1
        )


def select(condition: Array, chosen: Array, otherwise: Array) -> Array:
    """Choose whole atoms: ``condition`` has no axes for their components."""
    extra = max(chosen.ndim, otherwise.ndim) - condition.ndim
    return jnp.where(condition.reshape(condition.shape + (1,) * extra), chosen, otherwise)


def _bijection(base: Distribution) -> Transform | None:
    parts = jax.tree.leaves(base, is_leaf=lambda part: isinstance(part, Delta))
    if base.support.is_discrete or any(isinstance(part, Delta) for part in parts):
        return None
    try:
        return biject_to(base.support)
    except NotImplementedError:
        return None
