"""The sweep with the atoms of a family integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.interface import Family, Summary, centres, log_predictive
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.loops.serial import read
from numpyro_betagos.gibbs.loops.subtrees import subtree_sums
from numpyro_betagos.gibbs.moves.sweep import sweep
from numpyro_betagos.process.labels import follow_links, is_root, parents


class _FamilyScorer(NamedTuple):
    """Scores subtrees by their marginal likelihood. A cluster's vector is its sums and its origin.

    Taking a large subtree out of a cluster leaves little but rounding. If the family does not
    forgive that, the vector also has the sums of the members that the sweep has passed, and the
    number of subtrees that it has yet to reach. When that falls to zero, those sums take over.

    Attributes:
        family: The base.
        subtrees: Their summaries.
        heads: The sums of each observation alone, and its number of children.
    """

    family: Family
    subtrees: Summary
    heads: tuple[Array, Array] | None

    def take_out(self, i: Array, cluster: Array) -> Array:
        known, (passed, waiting) = self._known(cluster), self._progress(cluster)
        sums = known.sums - self.family.restate(self._subtree(i), known.origin)
        if self.heads is None:
            return sums
        return jnp.concatenate([jnp.where(waiting > 1, sums, passed), known.origin, waiting - 1])

    def score(self, i: Array, cluster: Array, is_new: Array) -> tuple[Array, Array]:
        return self.family.predictive(self._known(cluster), self._subtree(i))

    def put_in(self, i: Array, cluster: Array, is_new: Array) -> Array:
        known, subtree = self._known(cluster), self._subtree(i)
        origin = jnp.where(is_new, subtree.origin, known.origin)
        parts = [known.sums + self.family.restate(subtree, origin), origin]
        if self.heads is not None:
            (passed, waiting), (own, children) = self._progress(cluster), self.heads
            head = self.family.restate(Summary(subtree.origin, read(own, i)), origin)
            parts += [waiting + read(children, i), passed + head]
        return jnp.concatenate(parts)

    @property
    def widths(self) -> tuple[int, int]:
        """Where a cluster's sums and its origin end."""
        sums, origin = self.subtrees.sums.shape[1], self.subtrees.origin.shape[1]
        return sums, sums + origin

    def _subtree(self, i: Array) -> Summary:
        return Summary(*(read(part, i) for part in self.subtrees))

    def _known(self, cluster: Array) -> Summary:
        middle, end = self.widths
        return Summary(cluster[middle:end], cluster[:middle])

    def _progress(self, cluster: Array) -> tuple[Array, Array]:
        end = self.widths[1]
        return cluster[end + 1 :], cluster[end : end + 1]


@per_sequence
def collapsed_sweep(
    key: Array, labels: Array, links: Links, family: Family, data: Summary, *, max_clusters: int
) -> Array:
    """Return the labels after one sweep. The padding of ``data`` must be empty."""
    cluster = follow_links(labels)
    origin = centres(family, data, cluster, max_clusters)[cluster]
    own, heads = family.restate(data, origin), None
    if not family.forgives_rounding:
        is_child = links.real & ~is_root(labels)
        heads = own, jnp.zeros(len(labels)).at[parents(labels)].add(is_child.astype(float))
    subtrees = Summary(origin, subtree_sums(labels, own))
    scorer = _FamilyScorer(family, subtrees, heads)
    width = scorer.widths[1] + (0 if heads is None else 1 + own.shape[1])
    log_new = log_predictive(family, subtrees.emptied(), subtrees)
    return sweep(key, labels, links, scorer, jnp.zeros((max_clusters, width)), log_new)[0]
