"""A single segmentation that sums up the posterior draws of a chromosome.

The draws disagree about small changes, and a reader wants few segments. So the posterior median of
the level is simplified by merging neighbours: first those whose merger hardly adds to the squared
error, and then those whose levels are nearly the same.
"""

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.sampling.draws import LevelDraws

_STEP = 0.05


class Tolerance(NamedTuple):
    """What is too slight to be a breakpoint.

    Attributes:
        penalty: The squared error that a breakpoint must save, in units of ``noise**2 log(n)``.
        step: The least difference between neighbouring levels, in units of the noise, beyond
            0.05 log2 units. Waves in real data grow with the noise.
    """

    penalty: float = 12.0
    step: float = 0.7


DEFAULT_TOLERANCE = Tolerance()


def median_levels(draws: LevelDraws) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes of the pieces on which the median level is constant, and its values."""
    blocks = [(np.diff(edges), np.median(levels, axis=0)) for edges, levels in draws.blocks()]
    size, level = map(np.concatenate, zip(*blocks, strict=True))
    first = np.flatnonzero(np.append(True, level[1:] != level[:-1]))
    return np.add.reduceat(size, first), level[first].astype(float)


def simplify(
    size: np.ndarray, level: np.ndarray, noise: float, tolerance: Tolerance, walls: np.ndarray
) -> np.ndarray:
    """Merge pieces, but not across ``walls``, and return the edges of what remains.

    The walls start with zero and end with the number of probes.
    """
    stops = np.cumsum(size)
    edges = np.union1d(stops, walls)
    size, level = np.diff(edges), level[np.searchsorted(stops, edges[1:])]
    allowance, kept = tolerance.penalty * noise**2 * np.log(stops[-1]), []
    for first, stop in pairwise(np.searchsorted(edges, walls)):
        merged = size[first:stop], level[first:stop]
        merged = _merge(*merged, lambda a, b, gap: a * b / (a + b) * gap**2, allowance)
        kept.append(_merge(*merged, lambda a, b, gap: abs(gap), _STEP + tolerance.step * noise)[0])
    return np.append(0, np.cumsum(np.concatenate(kept)))


def _merge(
    sizes: np.ndarray, levels: np.ndarray, cost: Callable[[int, int, float], float], limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Merge the cheapest neighbours for as long as their cost is below ``limit``."""
    size, level, count = sizes.tolist(), levels.tolist(), len(sizes)
    before, after = list(range(-1, count - 1)), list(range(1, count + 1))

    def offer(left: int, right: int) -> tuple[float, int, int, int]:
        price = cost(size[left], size[right], level[right] - level[left])
        return price, left, right, size[left] + size[right]

    offers = sorted(offer(left, left + 1) for left in range(count - 1))
    while offers and offers[0][0] < limit:
        _, left, right, total = heapq.heappop(offers)
        if not (size[left] and size[right]) or size[left] + size[right] != total:
            continue  # One of the two has changed since.
        level[left] += (level[right] - level[left]) * size[right] / total
        size[left], size[right], after[left] = total, 0, after[right]
        if after[left] < count:
            before[after[left]] = left
            heapq.heappush(offers, offer(left, after[left]))
        if before[left] >= 0:
            heapq.heappush(offers, offer(before[left], left))
    kept = np.flatnonzero(size)
    return np.array(size)[kept], np.array(level)[kept]
