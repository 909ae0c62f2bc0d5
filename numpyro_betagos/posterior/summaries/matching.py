"""Which regime each cluster of each draw stands for. The regimes are a point partition's clusters.

A cluster and a regime are *partners* if each overlaps the other more than it overlaps anything
else, relative to their sizes. Draws often split a regime into clusters with nearly the same atom.
So a cluster without a partner joins the regime that holds most of its members, if its parameters
cannot be told from those of that regime's partner. Any other cluster is unmatched.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.summaries.coclustering import BLOCK_CELLS, evenly_spaced

UNMATCHED = -1

_MAX_DRAWS, _MIN_DRAWS = 1_000, 100
# Standard errors. Two draws of one atom differ by 1.4 of them, and by more in a chosen subset.
_ALIKE = 4.0
_SD_PER_MAD = 1.4826
_ROUNDING = 1e-9


class Matching(NamedTuple):
    """Some draws, and for each the regime of every cluster id, or `UNMATCHED`.

    Regimes are counted from zero here. `numbers` are those that tables show.
    """

    cluster: np.ndarray
    draws: np.ndarray
    regime_of: list[np.ndarray]
    numbers: np.ndarray

    @property
    def num_regimes(self) -> int:
        return len(self.numbers)

    def sequences(self, window: slice = slice(None)) -> Iterator[np.ndarray]:
        """Each draw's regime of every observation."""
        for draw, regime in zip(self.draws, self.regime_of, strict=True):
            yield regime[self.cluster[draw, window]]


class _Pairing(NamedTuple):
    """A draw's clusters: their sizes and mean parameters, their partners, and where most lie."""

    sizes: np.ndarray
    means: np.ndarray
    partner: np.ndarray
    host: np.ndarray


def match(cluster: np.ndarray, partition: np.ndarray, parameters: Sequence[np.ndarray]) -> Matching:
    """Match `(draws, n)` cluster ids, with `(draws, n, components)` parameters, to `partition`.

    Example:
        >>> cluster = np.array([[1, 1, 1, 0, 0], [0, 0, 2, 1, 1]])
        >>> [row.tolist() for row in match(cluster, np.array([0, 0, 0, 1, 1]), []).sequences()]
        [[0, 0, 0, 1, 1], [0, 0, -1, 1, 1]]
    """
    limit = int(np.clip(5 * BLOCK_CELLS // len(partition), _MIN_DRAWS, _MAX_DRAWS))
    draws, count = evenly_spaced(len(cluster), limit), int(partition.max()) + 1
    pairings = [_pair(cluster[d], partition, [each[d] for each in parameters]) for d in draws]
    width = pairings[0].means.shape[1]
    if not width:
        return Matching(cluster, draws, [pairing.partner for pairing in pairings], np.arange(count))
    # The partners' means and sizes, with NaN where a regime has none.
    means = np.full((len(draws), count, width), np.nan)
    sizes = np.full((len(draws), count, 1), np.nan)
    for row, (size, mean, partner, _) in enumerate(pairings):
        paired = partner != UNMATCHED
        means[row, partner[paired]], sizes[row, partner[paired], 0] = mean[paired], size[paired]
    # How far a parameter would vary, if one observation were all that is known of it.
    unit = _SD_PER_MAD * _median(np.abs(means - _median(means)) * np.sqrt(sizes))
    regime_of = []
    for row, (size, mean, partner, host) in enumerate(pairings):
        error = unit[host] * np.sqrt(1 / np.maximum(size, 1)[:, None] + 1 / sizes[row, host])
        alike = np.abs(mean - means[row, host]) <= _ALIKE * error + _ROUNDING * np.abs(mean)
        regime_of.append(np.where((partner == UNMATCHED) & alike.all(1), host, partner))
    return Matching(cluster, draws, regime_of, np.arange(count))


def group_means(ids: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The mean of the `(n, components)` values in each of `count` groups; NaN for an empty one."""
    sizes = np.bincount(ids, minlength=count)
    totals = np.reshape([np.bincount(ids, column, count) for column in values.T], (-1, count))
    return (totals / np.where(sizes > 0, sizes, np.nan)).T


def _pair(ids: np.ndarray, partition: np.ndarray, parameters: Sequence[np.ndarray]) -> _Pairing:
    sizes, regime_sizes = np.bincount(ids), np.bincount(partition)
    starts = np.flatnonzero(np.diff(ids, prepend=-1) | np.diff(partition, prepend=-1))
    keys = ids[starts].astype(np.int64) * len(regime_sizes) + partition[starts]
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    overlap = np.bincount(cell, np.diff(starts, append=len(ids)))
    own, regime = ids[starts[first]], partition[starts[first]]

    def best(groups: np.ndarray, score: np.ndarray) -> np.ndarray:
        """The best cell of each group. Ties go to the earliest, whatever the numbering."""
        order = np.lexsort((first, -score))
        return order[np.unique(groups[order], return_index=True)[1]]

    likeness = overlap / (sizes[own] + regime_sizes[regime])
    mutual, most = np.intersect1d(best(own, likeness), best(regime, likeness)), best(own, overlap)
    partner, host = np.full(len(sizes), UNMATCHED), np.zeros(len(sizes), int)
    partner[own[mutual]], host[own[most]] = regime[mutual], regime[most]
    means = [group_means(ids, values, len(sizes)) for values in parameters]
    return _Pairing(sizes, np.hstack([np.empty((len(sizes), 0)), *means]), partner, host)


def _median(values: np.ndarray) -> np.ndarray:
    """Over the first axis, without the NaN, and without NumPy's warning if all are."""
    table = pd.DataFrame(values.reshape(len(values), -1))
    return table.quantile(0.5).to_numpy().reshape(values.shape[1:])
