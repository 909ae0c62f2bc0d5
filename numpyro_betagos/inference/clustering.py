"""The current value of one process, and array operations on batches of sequences."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.layout import Process
from numpyro_betagos.process.groups import group_sums
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.loop_forms import Result


class Clustering(NamedTuple):
    """Labels and clusters have shape ``(*batch, n)``, and atoms ``(slots, *batch, *event)``."""

    labels: Array
    cluster: Array
    atoms: Array

    @classmethod
    def read(cls, values: Values, process: Process) -> "Clustering":
        labels = values[process.labels]
        atoms = jnp.moveaxis(values[process.atoms_site], labels.ndim - 1, 0)
        return cls(labels, values[process.cluster], atoms)

    def written(self, values: Values, process: Process) -> Values:
        """Return ``values`` with all the sites of ``process`` set from this clustering."""
        sites = {
            process.labels: self.labels,
            process.atoms_site: jnp.moveaxis(self.atoms, 0, self.labels.ndim - 1),
            process.name: self.levels,
            process.cluster: self.cluster,
            process.num_clusters: self.cluster.max(-1) + 1,
        }
        return values | {name: value.astype(values[name].dtype) for name, value in sites.items()}

    @property
    def levels(self) -> Array:
        """Each observation's atom."""
        return spread(self.atoms, self.cluster)

    @property
    def used(self) -> Array:
        """Whether each slot holds a cluster."""
        slots = jnp.arange(len(self.atoms)).reshape(-1, *[1] * (self.cluster.ndim - 1))
        return slots <= self.cluster.max(-1)


def spread(atoms: Array, index: Array) -> Array:
    """Return ``atoms[index]`` for each sequence, of shape ``index.shape + event``."""
    axis = index.ndim - 1
    index = index.reshape(index.shape + (1,) * (atoms.ndim - index.ndim))
    return jnp.take_along_axis(jnp.moveaxis(atoms, 0, axis), index, axis, mode="clip")


def pick(atoms: Array, index: Array) -> Array:
    """Return ``atoms[index]`` for each sequence, with the last axis of ``index`` first."""
    return jnp.moveaxis(spread(atoms, index), index.ndim - 1, 0)


def cluster_sums(values: Array, group: Array, count: int) -> Array:
    """Sum each sequence's values within groups, giving shape ``(count, *batch)``."""
    add = jnp.vectorize(lambda v, g: group_sums(v, g, count), signature="(n),(n)->(k)")
    return jnp.moveaxis(add(values, group), -1, 0)


def fold_padding(values: Array, lengths: Array | None) -> Array:
    """Give the padding's values to the last observation, whose atom the padding repeats.

    They are zero if the likelihood masks the padding, as it should.
    """
    if lengths is None:
        return values
    index, last = positions(values), lengths[..., None] - 1
    tail = jnp.where(index >= last, values, 0).sum(-1, keepdims=True)
    return jnp.where(index < last, values, jnp.where(index == last, tail, 0))


def over_sequences(
    function: Callable[..., Result], key: Array, batch_shape: tuple[int, ...], *arguments: object
) -> Result:
    """Apply a function of a key and one sequence's arguments to every sequence."""
    for _ in batch_shape:
        function = jax.vmap(function)
    return function(jax.random.split(key, batch_shape) if batch_shape else key, *arguments)
