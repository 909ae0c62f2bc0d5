"""A single segmentation that sums up the posterior draws of a chromosome.

The draws disagree about small changes, and a reader wants few segments. So the posterior median of
the level is simplified by merging neighbours: first those whose difference the noise and the waves
could have made, and then those whose levels are nearly the same.
"""

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from numpyro_betagos.copynumber.calling.probe_positions import run_edges
from numpyro_betagos.copynumber.sampling.draws import LevelDraws

_Size = TypeVar("_Size", float, np.ndarray)


class Tolerance(NamedTuple):
    """What is too slight to be a breakpoint.

    Attributes:
        penalty: The squared z-score that a step must have, in units of ``log(n)``.
        step: The least difference between neighbouring levels, in units of the noise.
        least: What is added to that, in log2 units.
    """

    penalty: float = 5.0
    step: float = 0.0
    least: float = 0.1


DEFAULT_TOLERANCE = Tolerance()


class NoiseScales(NamedTuple):
    """The scale of the independent noise, and the height and length of the waves."""

    scale: float
    height: float = 0.0
    length: float = 1.0

    @classmethod
    def of(cls, draws: LevelDraws) -> "NoiseScales":
        return cls(draws.noise, *(draws.waves if np.isfinite(draws.waves[0]) else ()))

    def of_mean(self, size: _Size) -> _Size:
        """The variance of the mean of so many neighbours."""
        return self.scale**2 / size + self.height**2 / (1 + size / (2 * self.length))


def median_levels(draws: LevelDraws) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes of the pieces on which the median level is constant, and its values."""
    blocks = [(np.diff(edges), np.median(levels, axis=0)) for edges, levels in draws.blocks()]
    size, level = map(np.concatenate, zip(*blocks, strict=True))
    first = run_edges(level)[:-1]
    return np.add.reduceat(size, first), level[first].astype(float)


def simplify(
    size: np.ndarray, level: np.ndarray, noise: NoiseScales, tolerance: Tolerance, walls: np.ndarray
) -> np.ndarray:
    """Merge pieces, but not across ``walls``, and return the edges of what remains.

    The walls start with zero and end with the number of probes.
    """
    stops = np.cumsum(size)
    edges = np.union1d(stops, walls)
    size, level = np.diff(edges), level[np.searchsorted(stops, edges[1:])]
    allowance, kept = tolerance.penalty * np.log(stops[-1]), []
    least = tolerance.least + tolerance.step * noise.scale

    def squared_z(left: int, right: int, gap: float) -> float:
        return gap**2 / (noise.of_mean(left) + noise.of_mean(right))

    for first, stop in pairwise(np.searchsorted(edges, walls)):
        merged = _merge(size[first:stop], level[first:stop], squared_z, allowance)
        kept.append(_merge(*merged, lambda a, b, gap: abs(gap), least)[0])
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
