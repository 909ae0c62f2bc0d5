"""The update for Normal atoms under a Gaussian likelihood, with the atoms integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.evidence import (
    Evidence,
    NormalBase,
    draw_standard_atoms,
    predictive,
    standardise,
)
from numpyro_betagos.gibbs.recut import recut
from numpyro_betagos.gibbs.serial import in_turn_on_cpu, read, read_row
from numpyro_betagos.gibbs.subtrees import subtree_sums
from numpyro_betagos.gibbs.sweep import sweep
from numpyro_betagos.process.labels import follow_links
from numpyro_betagos.process.variates import streams
from numpyro_betagos.process.weights import Weights


class Partition(NamedTuple):
    """Labels, the clusters they give by first appearance, and an atom for each possible cluster."""

    labels: Array
    cluster: Array
    atoms: Array
    num_clusters: Array


class _NormalScorer(NamedTuple):
    """Scores subtrees by their predictive density, from standardised evidence.

    A small part of a large cluster is a difference of sums, so values are kept relative to a
    reference level near them. A cluster's scalars are its precision, its precision-weighted total
    residual and its reference.

    Attributes:
        subtrees: Rows of precision, mean residual and reference.
    """

    subtrees: Array

    def take_out(self, i: Array, cluster: list[Array]) -> list[Array]:
        precision, total, reference = cluster
        own, offset = self._relative(i, reference)
        return [jnp.maximum(precision - own, 0), total - own * offset]

    def score(self, i: Array, cluster: list[Array], is_new: Array) -> tuple[Array, Array]:
        precision, total, reference = cluster
        own, residual, own_reference = read_row(self.subtrees, i)
        gap = (own_reference + residual - reference) - (total - reference) / (precision + 1)
        return predictive(precision + 1, own, gap)

    def put_in(self, i: Array, cluster: list[Array], is_new: Array) -> list[Array]:
        precision, total, reference = cluster
        reference = jnp.where(is_new, read(self.subtrees, i, 2), reference)
        own, offset = self._relative(i, reference)
        return [precision + own, total + own * offset, reference]

    def _relative(self, i: Array, reference: Array) -> tuple[Array, Array]:
        precision, residual, own_reference = read_row(self.subtrees, i)
        return precision, (own_reference - reference) + residual


def update_normal(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    evidence: Evidence,
    base: NormalBase,
    *,
    max_clusters: int,
    length: ArrayLike | None = None,
) -> Partition:
    """Sweep the labels of one sequence, redraw its change points, and then draw its atoms.

    Args:
        key: A JAX random key.
        labels: The current labels, with at most ``max_clusters`` clusters.
        weights: The current weights.
        innovation: The probability of opening a cluster without walking.
        evidence: What each observation says about its atom.
        base: The distribution of the atoms.
        max_clusters: No cluster opens beyond this many.
        length: Positions from here on are padding.
    """
    arguments = (key, labels, weights, innovation, evidence, base, length)
    return _update(*arguments, max_clusters=max_clusters)


@in_turn_on_cpu
def _update(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    evidence: Evidence,
    base: NormalBase,
    length: ArrayLike | None,
    *,
    max_clusters: int,
) -> Partition:
    sweep_key, recut_key, atoms_key = streams(key, 3)
    given = (weights, innovation, standardise(evidence, base, length))
    labels = relink_normal(sweep_key, labels, *given, max_clusters=max_clusters, length=length)
    labels, cluster, pooled = recut(
        recut_key, labels, *given, max_clusters=max_clusters, length=length
    )
    atoms = draw_standard_atoms(atoms_key, pooled) * base.scale + base.loc
    return Partition(labels, cluster, atoms, cluster.max() + 1)


def relink_normal(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    evidence: Evidence,
    *,
    max_clusters: int,
    length: ArrayLike | None = None,
) -> Array:
    """Return the labels after one sweep, given standardised evidence."""
    cluster = follow_links(labels)
    sums = jnp.stack([evidence.precision * evidence.value, evidence.precision], axis=1)
    total, precision = jax.ops.segment_sum(sums, cluster, max_clusters).T
    reference = (total / jnp.where(precision > 0, precision, 1))[cluster]

    residuals = evidence.precision * (evidence.value - reference)
    precision, total = subtree_sums(labels, jnp.stack([evidence.precision, residuals], axis=1)).T
    residual = total / jnp.where(precision > 0, precision, 1)
    scorer = _NormalScorer(jnp.stack([precision, residual, reference], axis=1))
    score, factor = predictive(jnp.ones(()), precision, reference + residual)
    vacant, log_new = jnp.zeros((max_clusters, 3)), score + jnp.log(factor)
    return sweep(key, labels, weights, innovation, scorer, vacant, log_new, length=length)[0]
