"""How often observations share a cluster, from `(draws, n)` cluster ids."""

import numpy as np
from scipy import sparse

MAX_MATRIX_LENGTH = 5_000
BLOCK_CELLS = 4_000_000


def evenly_spaced(total: int, limit: int) -> np.ndarray:
    """At most `limit` of the positions `0 .. total - 1`, evenly spread."""
    count = min(total, limit)
    return (2 * np.arange(count) + 1) * total // (2 * count)


def by_first_appearance(ids: np.ndarray) -> np.ndarray:
    """Renumber one vector of ids as 0, 1, ... in order of first appearance."""
    first = np.full(int(ids.max()) + 1, len(ids))
    np.minimum.at(first, ids, np.arange(len(ids)))
    return np.argsort(np.argsort(first)).astype(np.int32)[ids]


def memberships(cluster: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Group the observations that no draw separates, and list each group's clusters.

    Returns:
        Each observation's group, and a 0/1 matrix with a row for each group and a column for
        each cluster of each draw.
    """
    draws, length = cluster.shape
    # A random 64-bit hash of each column spares sorting whole columns.
    factors = np.random.default_rng(0).integers(2**64, size=(draws,), dtype=np.uint64)
    digest = np.zeros(length, np.uint64)
    for factor, row in zip(factors, cluster, strict=True):
        digest += factor * row.astype(np.uint64)
    _, first, group = np.unique(digest, return_index=True, return_inverse=True)
    ids = cluster[:, first].T
    widths = ids.max(axis=0).astype(np.int64) + 1
    dtype = sparse.get_index_dtype(maxval=cluster.size)
    columns = np.add(
        ids, np.cumsum(widths) - widths, dtype=dtype, casting="unsafe", order="C"
    ).ravel()
    starts = np.arange(len(first) + 1, dtype=dtype) * draws
    shape = (len(first), int(widths.sum()))
    return group, sparse.csr_array((np.ones(columns.size), columns, starts), shape=shape)


def coclustering_matrix(cluster: np.ndarray) -> np.ndarray:
    """The `(n, n)` share of draws in which two observations are in one cluster."""
    group, member_rows = memberships(cluster)
    member = member_rows.tocsc()
    groups = member.shape[0]
    # A sparse product costs the square of a cluster's size; BLAS is faster for the large ones.
    is_large = np.diff(member.indptr) > groups / 20
    small, large = member[:, ~is_large], member[:, is_large].astype(np.float32)
    together = (small @ small.T).toarray()
    width = max(1, 4 * BLOCK_CELLS // groups)
    for start in range(0, large.shape[1], width):
        block = large[:, start : start + width].toarray()
        together += block @ block.T
    return together[np.ix_(group, group)] / len(cluster)


def coclustering_at_lag(cluster: np.ndarray, lag: int) -> np.ndarray:
    """The share of draws with observations `i - lag` and `i` in one cluster; NaN for `i < lag`."""
    share = np.full(cluster.shape[1], np.nan)
    share[lag:] = (cluster[:, lag:] == cluster[:, :-lag]).sum(axis=0, dtype=np.int32) / len(cluster)
    return share


def band_image(cluster: np.ndarray, max_lag: int, columns: int) -> np.ndarray:
    """The `(max_lag, columns)` co-clustering band, with the least value in each column.

    An average would hide the changes of a long sequence.
    """
    draws, length = cluster.shape
    cluster = cluster[evenly_spaced(draws, max(20, BLOCK_CELLS // length))]
    starts = np.arange(columns) * length // columns
    lags = range(1, max_lag + 1)
    return np.array([np.fmin.reduceat(coclustering_at_lag(cluster, lag), starts) for lag in lags])
