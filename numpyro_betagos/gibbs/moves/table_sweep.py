"""The sweep for any likelihood that factorises over observations, with the atoms held fixed."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.label_prior import NEVER, Links
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.loops.serial import read
from numpyro_betagos.gibbs.loops.subtrees import subtree_sums
from numpyro_betagos.gibbs.moves.sweep import sweep
from numpyro_betagos.process.labels import follow_links


class _TableScorer(NamedTuple):
    """Looks up subtree log likelihoods. A cluster's vector is its column and its ``log_open``."""

    subtrees: Array

    def take_out(self, i: Array, cluster: Array) -> None:
        return None

    def score(self, i: Array, cluster: Array, is_new: Array) -> tuple[Array, Array]:
        score = read(self.subtrees, i, cluster[0])
        return score + jnp.where(is_new, cluster[1], 0), jnp.ones_like(score)

    def put_in(self, i: Array, cluster: Array, is_new: Array) -> Array:
        return cluster


@per_sequence
def table_sweep(
    key: Array, labels: Array, links: Links, table: Array, log_open: Array
) -> tuple[Array, Array]:
    """Sweep the labels of one sequence, given each observation's log likelihood under each atom.

    A cluster that opens takes one of the unused atoms, and one that closes gives its atom back.

    Args:
        key: A JAX random key.
        labels: The current labels.
        links: The prior.
        table: Shape ``(n, max_clusters)``. Column ``k`` belongs to cluster ``k``, and the columns
            beyond the last cluster to independent draws from some law.
        log_open: For each column, the log ratio of the base's density to that law's.

    Returns:
        The labels, and each observation's column.
    """
    width = table.shape[1]
    cluster = follow_links(labels)
    relative = jnp.where(links.real[:, None], relative_to(table, cluster), 0)
    scorer = _TableScorer(subtree_sums(labels, relative))
    # The unused columns come first. Each root frees its own when the sweep reaches it.
    column = (jnp.arange(width) + cluster.max() + 1) % width
    vacant = jnp.stack([column, bounded(log_open)[column]], axis=1).astype(float)
    labels, final = sweep(key, labels, links, scorer, vacant, None)
    return labels, final[:, 0].astype(jnp.int32)


def relative_to(table: Array, column: Array) -> Array:
    """Subtract each row's entry in ``column``, so that sums within a cluster stay small."""
    current = jnp.take_along_axis(table, column[:, None], axis=1)
    return bounded(table - jnp.where(current > NEVER, current, 0)).astype(float)


def bounded(log_density: Array) -> Array:
    """Keep sums finite. NaN marks an atom outside the likelihood's domain, which is impossible."""
    return jnp.where(jnp.isnan(log_density), NEVER, jnp.clip(log_density, NEVER, -NEVER))
