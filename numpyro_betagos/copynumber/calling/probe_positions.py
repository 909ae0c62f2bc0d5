"""Between probe indices and base pairs, for sorted probes that may tie or overlap."""

import numpy as np


def run_edges(values: np.ndarray) -> np.ndarray:
    """The indices at which each run of equal values starts, then the length."""
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]])


def untie_edges(edges: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Move each edge that parts probes with the same start to the nearer side of their group."""
    inner = edges[1:-1]
    before = np.searchsorted(start, start[inner], side="left")
    after = np.searchsorted(start, start[inner], side="right")
    moved = np.where(inner - before <= after - inner, before, after)
    return np.unique(np.concatenate([[0], moved, [len(start)]]))


def spans(edges: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Closed intervals over the probes between edges, each cut short where the next begins.

    They are disjoint if no edge parts tied probes.
    """
    first = start[edges[:-1]]
    last = np.maximum.reduceat(end, edges[:-1])
    last[:-1] = np.minimum(last[:-1], first[1:] - 1)
    return first, np.maximum(first, last)


def overlapping(
    start: np.ndarray, end: np.ndarray, region_start: np.ndarray, region_end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each region, the index of the first probe that touches it and one past the last."""
    first = np.searchsorted(np.maximum.accumulate(end), region_start, side="left")
    return first, np.maximum(first, np.searchsorted(start, region_end, side="right"))
