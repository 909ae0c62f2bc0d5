"""The sweep for any likelihood that factorises over observations, with the atoms held fixed."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.serial import in_turn_on_cpu, read
from numpyro_betagos.gibbs.subtrees import subtree_sums
from numpyro_betagos.gibbs.sweep import NEVER, sweep
from numpyro_betagos.process.labels import follow_links, unpadded
from numpyro_betagos.process.weights import Weights


class _TableScorer(NamedTuple):
    """Looks up subtree log likelihoods. A cluster's scalars are its column and its ``log_open``."""

    subtrees: Array

    def take_out(self, i: Array, cluster: list[Array]) -> list[Array]:
        return []

    def score(self, i: Array, cluster: list[Array], is_new: Array) -> tuple[Array, Array]:
        column, log_open = cluster
        score = read(self.subtrees, i, column)
        return score + jnp.where(is_new, log_open, 0), jnp.ones_like(score)

    def put_in(self, i: Array, cluster: list[Array], is_new: Array) -> list[Array]:
        return cluster


def relink_table(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    table: Array,
    log_open: Array,
    *,
    length: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Sweep the labels of one sequence, given every observation's likelihood under every atom.

    Args:
        key: A JAX random key.
        labels: The current labels. Cluster ``k``, by first appearance, has column ``k``.
        weights: The current weights.
        innovation: The probability of opening a cluster without walking.
        table: Log likelihoods, shape ``(n, max_clusters)``.
        log_open: For each column, the log of the base's density at its atom over the density
            that unused atoms were drawn from. All zero if they were drawn from the base.
        length: Positions from here on are padding.

    Returns:
        The labels, and each observation's column.
    """
    return _relink(key, labels, weights, innovation, table, log_open, length)


@in_turn_on_cpu
def _relink(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    table: Array,
    log_open: Array,
    length: ArrayLike | None,
) -> tuple[Array, Array]:
    width = table.shape[1]
    cluster = follow_links(labels)
    # A subtree lies in one cluster, so sums relative to the current column stay small.
    current = jnp.take_along_axis(table, cluster[:, None], axis=1)
    relative = table - jnp.where(jnp.isfinite(current), current, 0)
    relative = jnp.where(unpadded(labels, length)[:, None], _bounded(relative), 0)
    dtype = jnp.result_type(float)
    scorer = _TableScorer(subtree_sums(labels, relative.astype(dtype)))
    # The unused columns come first. Each root frees its own when the sweep reaches it.
    column = (jnp.arange(width) + cluster.max() + 1) % width
    vacant = jnp.stack([column, _bounded(log_open)[column]], axis=1).astype(dtype)
    labels, final = sweep(key, labels, weights, innovation, scorer, vacant, None, length=length)
    return labels, final[:, 0].astype(jnp.int32)


def _bounded(log_density: Array) -> Array:
    """Keep sums finite. NaN marks an atom outside the likelihood's domain, which is impossible."""
    return jnp.where(jnp.isnan(log_density), NEVER, jnp.clip(log_density, NEVER, -NEVER))
