"""``sample_process``: a Beta-GOS process as sites of a NumPyro model."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    Independent,
    MaskedDistribution,
)
from numpyro.primitives import CondIndepStackFrame

from numpyro_betagos.inference.handler_rules import Handling
from numpyro_betagos.inference.site_distributions import Atoms, Padded, SharedClusters
from numpyro_betagos.process.labels import cluster_ids, clusters_of_equals
from numpyro_betagos.process.pairing import PairingDistribution

_USUAL_CAP = 32


def sample_process(
    name: str,
    prior: PairingDistribution,
    base: Distribution,
    *,
    max_clusters: int | None = None,
    lengths: ArrayLike | None = None,
    share_atoms: bool = False,
    dim_name: str | None = None,
) -> Array:
    """Cluster a sequence by ``prior``, and return the atom of each observation's cluster.

    The labels are ``c ~ prior``, each cluster has an independent atom from ``base``, and
    observation ``i`` gets the atom of its cluster. This records five sites:

    - ``{name}_atoms`` (sampled): ``max_clusters`` atoms, used in order of first appearance.
    - ``{name}_pairing`` (sampled): the labels.
    - ``{name}``, ``{name}_cluster`` and ``{name}_num_clusters`` (deterministic).

    Args:
        name: The name of the result's site, and the prefix of the others.
        prior: A :class:`BetaGOS` or :class:`GOS`. Its batch shape, or an enclosing plate, gives
            independent sequences.
        base: Any distribution that can be sampled and has a normalised density, or a mixture of
            such with point masses. Its event shape is the shape of one atom.
        max_clusters: The posterior is that given at most this many clusters. By default the
            kernel chooses the number, and a run that reaches it goes on with more or fails. A draw
            from the prior is never limited.
        lengths: The true length of each sequence, if they are padded to ``n``. The padding
            repeats the last atom; mask it in the likelihood.
        share_atoms: Let all the sequences draw on one set of atoms. A cluster that opens in any of
            them takes the atom of an earlier one, or a new atom, as in a Dirichlet process of mass
            1. ``{name}_cluster`` is then sampled, and its ids mean the same in all sequences.
        dim_name: ArviZ's name for the axis of observations. Defaults to ``{name}_position``.

    Returns:
        An array of shape ``batch_shape + (n,) + base.event_shape``.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> with numpyro.handlers.seed(rng_seed=0):
        ...     mu = sample_process("mu", BetaGOS(3.0, 1.0, 8), numpyro.distributions.Normal())
        >>> mu.shape
        (8,)
    """
    _check_distributions(name, prior, base)
    n = prior.length
    pairing = prior if lengths is None else Padded(prior, _checked_lengths(lengths, n))
    if share_atoms and base.batch_shape:
        raise ValueError(
            f"The sequences of '{name}' share their atoms, so they need one base, but it has batch "
            f"shape {base.batch_shape}. For vector atoms use base.to_event(1)."
        )
    base = base if share_atoms else _expanded(name, base, pairing)
    max_clusters = _checked_cap(max_clusters)
    handling = Handling(name, base, pairing.shape(), bool(share_atoms))
    cap = max_clusters or handling.num_atoms or (_USUAL_CAP if share_atoms else min(n, _USUAL_CAP))
    slots = Atoms(base, cap, bool(share_atoms), max_clusters is None)
    position = dim_name or f"{name}_position"
    components = [f"{name}_component_{axis}" for axis in range(base.event_dim)]

    if handling.level:
        values = jnp.asarray(handling.level.value)
        _check_shape(name, values, handling.level.shape)
        shape = values.shape[: values.ndim - base.event_dim]
        together = values.reshape(-1, *base.event_shape) if share_atoms else values
        cluster = clusters_of_equals(together, base.event_dim).reshape(shape)
        cluster = handling.derive("_cluster", cluster, [position])
    else:
        cluster, values = _draw(name, handling, pairing, slots, position, components)
    handling.derive("_num_clusters", cluster.max(None if share_atoms else -1) + 1, [])
    return handling.derive("", values, [position, *components])


def _draw(
    name: str,
    handling: Handling,
    pairing: Distribution,
    slots: Atoms,
    position: str,
    components: list[str],
) -> tuple[Array, Array]:
    """Sample the atoms and the labels, and return each observation's cluster and atom."""
    n = pairing.event_shape[0]
    # The atoms come first: they reveal a plate over the observations before it makes n x n labels.
    with handling.site([f"{name}_slot", *components]) as site:
        atoms = jnp.asarray(numpyro.sample(f"{name}_atoms", slots))
    batch_shape = _batch_shape(name, site.plates, pairing)
    if not slots.is_shared and (own := tuple(site.message["fn"].batch_shape)) != batch_shape:
        raise ValueError(
            f"The base of '{name}' has batch shape {own}, but the sequences have batch shape "
            f"{batch_shape}. For vector atoms use base.to_event(1); for one base per sequence, put "
            "sample_process in a plate over the sequences."
        )
    slots = slots.expand(batch_shape)
    with handling.site([position]) as site:
        labels = numpyro.sample(f"{name}_pairing", pairing.expand(batch_shape))
    _check_shape(f"{name}_atoms", atoms, slots.shape())
    _check_shape(f"{name}_pairing", labels, (*batch_shape, n))
    if slots.is_shared:
        with handling.site([position]) as site:
            cluster = jnp.asarray(numpyro.sample(f"{name}_cluster", SharedClusters(labels)))
    else:
        cluster = jnp.asarray(handling.derive("_cluster", cluster_ids(labels), [position]))
    _check_shape(f"{name}_cluster", cluster, (*batch_shape, n))

    if slots.max_clusters < (most := cluster.size if slots.is_shared else n):
        key = None if site.message["is_observed"] else site.message["kwargs"]["rng_key"]
        atoms = _with_overflow(name, atoms, cluster, slots, most, key)
    if slots.is_shared:
        return cluster, atoms.at[cluster].get(mode="fill")
    index = cluster.reshape(cluster.shape + (1,) * len(components))
    return cluster, jnp.take_along_axis(atoms, index, len(batch_shape), mode="fill")


def _with_overflow(
    name: str, atoms: Array, cluster: Array, fn: Atoms, most: int, key: Array | None
) -> Array:
    """Append atoms for the clusters beyond the cap, if the labels were drawn with ``key``."""
    if not isinstance(cluster, jax.core.Tracer):
        needed = int(np.max(np.asarray(cluster))) + 1
        if needed <= fn.max_clusters:
            return atoms
        if key is None:
            raise ValueError(
                f"The labels at '{name}_pairing' have {needed} clusters, but there are only "
                f"{fn.max_clusters} atoms. Raise max_clusters in sample_process."
            )
    if key is None:
        return atoms
    extra = Atoms(fn.base, most - fn.max_clusters).sample(jax.random.fold_in(key, 7919))
    return jnp.concatenate([atoms, extra], axis=len(fn.batch_shape))


def _batch_shape(
    name: str, plates: list[CondIndepStackFrame], pairing: Distribution
) -> tuple[int, ...]:
    """Return the shape of the batch of sequences, which the prior or a plate must account for."""
    n = pairing.event_shape[0]
    shape = tuple(pairing.batch_shape)
    for plate in plates:
        is_explicit = len(shape) >= -plate.dim and shape[plate.dim] == plate.size
        if plate.size == n > 1 and not is_explicit:
            raise ValueError(
                f"sample_process('{name}', ...) is inside plate '{plate.name}' of size {n}, the "
                f"length of the sequence, which would make {n} sequences. Move it outside the "
                f"plate: it already returns one value per observation. If you do mean {n} "
                f"sequences, pass prior.expand(({n},))."
            )
        shape = np.broadcast_shapes(shape, (plate.size,) + (1,) * (-plate.dim - 1))
    return shape


def _expanded(name: str, base: Distribution, pairing: Distribution) -> Distribution:
    try:
        return base.expand(np.broadcast_shapes(base.batch_shape, pairing.batch_shape))
    except ValueError:
        raise ValueError(
            f"The base of '{name}' has batch shape {base.batch_shape}, which does not match the "
            f"prior's {pairing.batch_shape}. For vector atoms use base.to_event(1)."
        ) from None


def _check_distributions(name: str, prior: PairingDistribution, base: Distribution) -> None:
    if not isinstance(prior, PairingDistribution):
        raise TypeError(f"The prior of '{name}' must be a BetaGOS or a GOS, not {prior!r}.")
    if not isinstance(base, Distribution):
        raise TypeError(f"The base of '{name}' must be a NumPyro distribution, not {base!r}.")
    while isinstance(base, ExpandedDistribution | Independent):
        base = base.base_dist
    if isinstance(base, MaskedDistribution):
        raise ValueError(f"The base of '{name}' is masked, so its draws and its density disagree.")
    if type(base).sample is Distribution.sample:
        raise ValueError(
            f"The base of '{name}' cannot be sampled, so new clusters would have no atoms. Use a "
            "proper distribution."
        )


def _check_shape(site: str, value: Array, shape: tuple[int, ...]) -> None:
    if jnp.shape(value) != shape:
        raise ValueError(
            f"The value given for '{site}' has shape {jnp.shape(value)}, but the model needs "
            f"{shape}. Draws can be reused only with the same length and max_clusters."
        )


def _checked_cap(max_clusters: int | None) -> int | None:
    if max_clusters is None:
        return None
    try:
        cap = operator.index(max_clusters)
    except TypeError:
        raise TypeError(f"max_clusters must be a fixed integer, not {max_clusters!r}.") from None
    if cap < 1:
        raise ValueError(f"max_clusters must be at least 1, not {cap}.")
    return cap


def _checked_lengths(lengths: ArrayLike, n: int) -> Array:
    with jax.ensure_compile_time_eval():
        array = jnp.asarray(lengths)
    if not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"lengths must be integers, not {array.dtype}.")
    if not isinstance(array, jax.core.Tracer):
        known = np.asarray(array)
        if ((known < 1) | (known > n)).any():
            raise ValueError(f"lengths must lie between 1 and the prior's length, {n}: {known}.")
    return array
