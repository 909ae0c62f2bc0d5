"""Bins without reads: which are a deletion, and which are the assay's own gaps."""

import numpy as np

from numpyro_betagos.copynumber.calling.probe_positions import run_edges

_NO_READS = -15.0  # CNVkit's own line between a ratio and its stand-in for zero.
_LOW = -5.0
_DELETIONS = 0.05  # The number without reads that a sample is expected to have.
_PSEUDO_RUNS = 5.0
_MOST_CLUSTERED = 0.8


def is_empty(log2: np.ndarray, depth: np.ndarray | None) -> np.ndarray:
    """Whether each bin has no reads. A depth may be zero by rounding, so the ratio must agree."""
    empty = log2 <= _NO_READS
    return empty if depth is None else empty | ((depth == 0) & (log2 < _LOW))


def scattered(empty: list[np.ndarray], is_end: np.ndarray) -> list[np.ndarray]:
    """Mark the empty bins of each chromosome whose run is more likely chance than a deletion.

    Chance is the sample's own: the length of a run is taken as geometric, with the ratio that its
    runs of two bear to its lone empty bins. A lone one is never a deletion. The first and last
    exons of genes, which ``is_end`` marks among all bins, fail more often than the rest.
    """
    runs = [(own[(edges := run_edges(own))[:-1]], np.diff(edges)) for own in empty]
    lengths = np.concatenate([size[is_run] for is_run, size in runs])
    ones, twos = np.sum(lengths == 1) + 0.5, np.sum(lengths == 2)
    is_lone = np.concatenate([np.repeat(is_run & (size == 1), size) for is_run, size in runs])
    rate = (np.sum(is_lone & ~is_end) + 0.5) / (np.sum(~is_end) + 1)

    def is_chance(size: np.ndarray) -> np.ndarray:
        other_twos = twos - (size == 2)
        goes_on = np.clip(other_twos / (ones + _PSEUDO_RUNS), rate, _MOST_CLUSTERED)
        return (size == 1) | (ones * goes_on ** (size - 1) / (1 - goes_on) > _DELETIONS)

    return [np.repeat(is_run & is_chance(size), size) for is_run, size in runs]
