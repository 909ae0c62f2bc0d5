"""The partition that minimises a posterior expected loss, without an n x n array.

With `f(x) = x log x` for the variation of information and `f(x) = x^2` for Binder's loss, the
loss between two partitions is, up to a factor,

    sum f(sizes in one) + sum f(sizes in the other) - 2 sum f(sizes of their intersections).

Its average over the draws needs only a sparse table of intersections, from which the gain of
every move of one observation, and of every merge of two clusters, follows at once.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from numpyro_betagos.posterior.summaries.coclustering import (
    BLOCK_CELLS,
    by_first_appearance,
    evenly_spaced,
    memberships,
)

Loss = Literal["vi", "binder"]

_SIZE_COSTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "vi": lambda size: size * np.log(np.maximum(size, 1)),
    # Not x^2: the two differ by a constant of the problem, and this one vanishes at 0 and 1 too.
    "binder": lambda size: size * (size - 1),
}
_MAX_DRAWS, _MIN_DRAWS = 1_000, 24
_MAX_ROUNDS = 200
_MERGE_PARTNERS = 32
_TOLERANCE = 1e-7


class _Candidate(NamedTuple):
    ids: np.ndarray  # cluster of each group of inseparable observations
    sizes: np.ndarray
    overlap: sparse.csr_array  # (clusters of all draws, own clusters) sizes of intersections
    loss: float


def point_partition(
    cluster: np.ndarray, loss: Loss = "vi", *, num_starts: int | None = None
) -> np.ndarray:
    """Search for the partition of least expected loss, given `(draws, n)` cluster ids.

    The search descends from several draws, by moves and merges, and keeps the best result. The
    result has no more clusters than the largest draw, and is numbered by first appearance.

    Example:
        >>> point_partition(np.array([[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 1, 1]])).tolist()
        [0, 0, 1, 1]
    """
    if loss not in _SIZE_COSTS:
        raise ValueError(f"loss must be 'vi' or 'binder', not {loss!r}.")
    limit = int(np.clip(BLOCK_CELLS // cluster.shape[1], _MIN_DRAWS, _MAX_DRAWS))
    # Renumbering makes even the breaking of ties independent of the labels.
    cluster = np.array(
        [by_first_appearance(cluster[i]) for i in evenly_spaced(len(cluster), limit)]
    )
    search = _Search(cluster, _SIZE_COSTS[loss])
    if num_starts is None:
        num_starts = int(np.clip(BLOCK_CELLS // search.member.nnz, 2, 16))
    representative = np.empty(len(search.weight), int)
    representative[search.group] = np.arange(len(search.group))
    draws = np.unique(
        cluster[evenly_spaced(len(cluster), 4 * num_starts)][:, representative], axis=0
    )
    starts = sorted((search.evaluate(ids) for ids in draws), key=lambda start: start.loss)
    # One cluster is often best under the variation of information when the draws have little
    # in common, and merges in pairs need not lead there.
    results = [search.evaluate(np.zeros(len(representative), int))]
    results += [search.descend(start) for start in starts[:num_starts]]
    return by_first_appearance(min(results, key=lambda result: result.loss).ids[search.group])


class _Search:
    def __init__(self, cluster: np.ndarray, cost: Callable[[np.ndarray], np.ndarray]) -> None:
        self.group, self.member = memberships(cluster)
        self.weight = np.bincount(self.group).astype(float)
        self.cost = cost
        self.draws = len(cluster)
        self.max_clusters = int(cluster.max()) + 1

    def evaluate(self, ids: np.ndarray) -> _Candidate:
        ids = (np.cumsum(np.bincount(ids) > 0) - 1)[ids]
        sizes = np.bincount(ids, self.weight)
        # Indices of another width would make the product copy the whole of `member`.
        structure = (
            part.astype(self.member.indices.dtype) for part in (ids, np.arange(len(ids) + 1))
        )
        own = sparse.csc_array((self.weight, *structure), shape=(len(sizes), len(ids)))
        overlap = (own.tocsr() @ self.member).T.tocsr()
        loss = self.cost(sizes).sum() - 2 * self.cost(overlap.data).sum() / self.draws
        return _Candidate(ids, sizes, overlap, float(loss))

    def descend(self, current: _Candidate) -> _Candidate:
        for _ in range(_MAX_ROUNDS):
            better = self._move(current) or self._merge(current)
            if better is None:
                break
            current = better
        return current

    def _joining_costs(self, current: _Candidate, shift: int) -> sparse.csr_array:
        """Change in loss as one more observation of each group joins each related cluster.

        With `shift = -1` it is the change that the last one to join has caused.
        """
        overlap, sizes = current.overlap.copy(), current.sizes + shift
        # The tiny term keeps a group's own cluster in the sparse product.
        overlap.data = self.cost(overlap.data + shift + 1) - self.cost(overlap.data + shift) + 1e-30
        costs = self.member @ overlap
        growth = self.cost(sizes + 1) - self.cost(sizes)
        costs.data = growth[costs.indices] - 2 * costs.data / self.draws
        return costs

    def _move(self, current: _Candidate) -> _Candidate | None:
        """Move the groups that gain by it. The loss is concave in the share of a group moved."""
        ids, count = current.ids, len(current.sizes)
        staying = self._joining_costs(current, -1)[np.arange(len(ids)), ids]
        joining = self._joining_costs(current, 0)
        rows = np.repeat(np.arange(len(ids)), np.diff(joining.indptr))
        costs = np.where(joining.indices == ids[rows], np.inf, joining.data)
        least = np.minimum.reduceat(costs, joining.indptr[:-1])
        target = np.empty_like(ids)
        is_least = costs == least[rows]
        target[rows[is_least]] = joining.indices[is_least]
        # Standing alone costs nothing, and the free places go to those that gain most.
        alone = np.flatnonzero((least > 0) & (staying > 0))
        alone = alone[np.argsort(-staying[alone])][: self.max_clusters - count]
        least[alone], target[alone] = 0, count + np.arange(len(alone))
        gain = staying - least
        movers = np.flatnonzero(gain > _TOLERANCE)
        movers = movers[np.argsort(-(gain * self.weight)[movers], kind="stable")]
        # Moves made together can undo each other; the best one alone always gains.
        while movers.size:
            moved = ids.copy()
            moved[movers] = target[movers]
            candidate = self.evaluate(moved)
            if candidate.loss < current.loss - _TOLERANCE:
                return candidate
            movers = movers[: len(movers) // 2]
        return None

    def _merge(self, current: _Candidate) -> _Candidate | None:
        """Merge disjoint pairs of clusters, best first."""
        table, sizes = current.overlap.tocoo(), current.sizes
        order = np.lexsort((-table.data, table.row))
        row, own, size = table.row[order], table.col[order].astype(np.int64), table.data[order]
        keys, bonuses = [], []
        # Leaving out distant partners only understates a gain, and bounds the work.
        for offset in range(1, _MERGE_PARTNERS + 1):
            left = np.flatnonzero(row[offset:] == row[:-offset])
            if not left.size:
                break
            right = left + offset
            low, high = np.minimum(own[left], own[right]), np.maximum(own[left], own[right])
            keys.append(low * len(sizes) + high)
            bonuses.append(self._union_cost(size[left], size[right]))
        if not keys:
            return None
        pairs, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        first, second = np.divmod(pairs, len(sizes))
        gain = 2 * np.bincount(inverse, np.concatenate(bonuses)) / self.draws
        gain -= self._union_cost(sizes[first], sizes[second])
        renamed, taken = np.arange(len(sizes)), np.zeros(len(sizes), bool)
        for pair in np.argsort(-gain)[: np.count_nonzero(gain > _TOLERANCE)]:
            both = [first[pair], second[pair]]
            if not taken[both].any():
                taken[both], renamed[both] = True, first[pair]
        return self.evaluate(renamed[current.ids]) if taken.any() else None

    def _union_cost(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.cost(left + right) - self.cost(left) - self.cost(right)
