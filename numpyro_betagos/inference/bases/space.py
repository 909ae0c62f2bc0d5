"""A process's atoms in unconstrained coordinates. Atoms are stacked on a new first axis."""

import copy
import math

import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution, biject_to
from numpyro.distributions.transforms import Transform

from numpyro_betagos.inference.bases.measure import continuous_support, has_point_masses, weigh

DRAWS_FOR_EXTENT = 16


class AtomSpace:
    """The base measure of a process, for every sequence of its batch.

    Attributes:
        is_smooth: Whether the base has a part with a density, on a space that maps to real
            vectors. If not, atoms can only be proposed from the base.
        has_points: Whether the base has point masses.
    """

    def __init__(self, base: Distribution) -> None:
        self.base = base
        self._transform = transform = _bijection(base)
        self.is_smooth, self.has_points = transform is not None, has_point_masses(base)
        shape = base.shape() if transform is None else transform.inverse_shape(base.shape())
        self._free_shape = tuple(shape)
        self.size = math.prod(shape[len(base.batch_shape) :])
        self._held: tuple[Array, Array] | None = None

    def sample(self, key: Array, count: int) -> Array:
        """Draw atoms. Those that round onto the edge of the support are put just inside it."""
        atoms = jnp.asarray(self.base.sample(key, (count,)))
        if not self.is_smooth:
            return atoms
        far = -0.9 * math.log(jnp.finfo(atoms.dtype).tiny)
        inside = self.constrain(jnp.nan_to_num(self._inverse(atoms), posinf=far, neginf=-far))
        log_prob, pinned = weigh(self.base, atoms)
        return select(jnp.isfinite(log_prob), atoms, jnp.where(pinned, atoms, inside))

    def unconstrain(self, atoms: Array) -> Array:
        """Return real vectors, of shape ``(count, *batch_shape, size)``; NaN on a point mass."""
        free = self._inverse(atoms)
        if not self.has_points:
            return free
        pinned = weigh(self.base, atoms).pinned.reshape(*free.shape[:-1], -1)
        if pinned.shape != free.shape:
            pinned = pinned.any(-1, keepdims=True)
        return jnp.where(pinned, jnp.nan, free)

    def constrain(self, free: Array) -> Array:
        """Undo :meth:`unconstrain`."""
        atoms = self._forward(free)
        return atoms if self._held is None else jnp.where(*self._held, atoms)

    def holding(self, atoms: Array) -> "AtomSpace":
        """Return the space in which the components of ``atoms`` on a point mass stay there."""
        space = copy.copy(self)
        space._held = (weigh(self.base, atoms).pinned, atoms) if self.has_points else None
        return space

    def log_density(self, free: Array) -> Array:
        """Return the log density of unconstrained atoms, or ``-inf`` at an edge or a point mass.

        A vague base puts real mass where floats cannot tell atoms apart, and sampling piles that
        mass on a few values. Moves that need a density leave those atoms alone.
        """
        assert self._transform is not None
        atoms = self.constrain(free)
        shaped = free.reshape(-1, *self._free_shape)
        density, pinned = weigh(self.base, atoms)
        density += self._transform.log_abs_det_jacobian(shaped, self._forward(free))
        probes = jnp.concatenate([free - 1, free + 1])
        survives = jnp.abs(self._inverse(self._forward(probes)) - probes)
        resolved = (survives < 0.25 + 1e-4 * jnp.abs(probes)).all(-1)
        usable = resolved[: len(free)] & resolved[len(free) :] & jnp.isfinite(density)
        # Samplers clip at the smallest float, and may then scale the result.
        size, least = jnp.abs(atoms), jnp.finfo(atoms.dtype).tiny ** 0.6
        regular = (size == 0) | (size > least) & (size < 1 / least)
        regular &= pinned == (False if self._held is None else self._held[0])
        usable &= regular.reshape(*density.shape, -1).all(-1)
        return jnp.where(usable, density, -jnp.inf)

    def log_jacobian(self, free: Array) -> Array:
        """Return the part of :meth:`log_density` that is not the base's own density."""
        assert self._transform is not None
        shaped = free.reshape(-1, *self._free_shape)
        jacobian = self._transform.log_abs_det_jacobian(shaped, self._forward(free))
        return jnp.where(self.log_density(lax.stop_gradient(free)) > -jnp.inf, jacobian, -jnp.inf)

    def extent(self, draws: Array) -> tuple[Array, Array]:
        """Return the centre and spread of draws, for each unconstrained coordinate."""
        free = self.unconstrain(draws)
        spread = jnp.nanstd(free, 0)
        usable = jnp.isfinite(spread) & (spread > 0)
        return jnp.nan_to_num(jnp.nanmean(free, 0)), jnp.where(usable, spread, 1)

    def _forward(self, free: Array) -> Array:
        assert self._transform is not None
        return self._transform(free.reshape(len(free), *self._free_shape))

    def _inverse(self, atoms: Array) -> Array:
        assert self._transform is not None
        return self._transform.inv(atoms).reshape(len(atoms), *self.base.batch_shape, self.size)


def select(condition: Array, chosen: Array, otherwise: Array) -> Array:
    """Choose whole atoms: ``condition`` has no axes for their components."""
    extra = max(chosen.ndim, otherwise.ndim) - condition.ndim
    return jnp.where(condition.reshape(condition.shape + (1,) * extra), chosen, otherwise)


def _bijection(base: Distribution) -> Transform | None:
    try:
        return None if (support := continuous_support(base)) is None else biject_to(support)
    except NotImplementedError:
        return None
