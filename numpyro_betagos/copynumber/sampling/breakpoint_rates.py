"""Where the sampler offers breakpoints. Any positive rates are exact; good ones mix well."""

from itertools import pairwise

import numpy as np

_HIGHEST = 0.9
_GROWTH = 2.2  # from one width of window to the next
_OFFERS_PER_ROOT = 1.2  # The programme is quadratic in a chromosome's offers, and so linear in n.
_AT_RANDOM = 0.25
_OFFERS_PER_PEAK = 3.0
_NOTABLE = np.linspace(3.0, 9.0, 7)  # Peaks of half a squared z-score; the lowest affordable one.
_CROWDED_PER_ROOT, _LEAST_CROWDED = 2.0, 256  # With more offers, the programme takes most time.
_RELEASED_IF_CROWDED = 7 / 8


def offer_rates(y: np.ndarray, precision: np.ndarray, edges: np.ndarray, most: int) -> np.ndarray:
    """Return the chance of offering the gap before each probe.

    The probes on either side of each gap are compared, in windows of many widths. One window may be
    the wider, as suits the edge of a focal event. Gaps near a notable peak are offered often.

    Args:
        y: The values of all sequences, end to end. Several rows of them add their contrasts.
        precision: Their precisions.
        edges: The first probe of each sequence, and then the number of probes.
        most: A bound on the sum of the rates.
    """
    sizes = np.diff(edges)
    y, precision = np.atleast_2d(y, precision)
    found = [_peaks(y[:, a:b], precision[:, a:b]) for a, b in pairwise(edges)]
    peak, nearness = np.concatenate(found, axis=1)
    uniform = np.repeat(_AT_RANDOM * _OFFERS_PER_ROOT / np.sqrt(sizes), sizes)
    for notable in _NOTABLE:
        informed = nearness / (1 + np.exp(notable - peak))
        if informed.sum() <= uniform.sum() * (1 / _AT_RANDOM - 1):
            break
    rates = np.minimum(informed + uniform, _HIGHEST)
    return rates * min(1.0, most / rates.sum())


def release_rates(offer: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the chance that a breakpoint before each probe may move in an iteration.

    A sequence with hundreds of breakpoints holds some each time, which cut it into short stretches.
    """
    sizes, offers = np.diff(edges), np.add.reduceat(offer, edges[:-1])
    is_crowded = offers > np.maximum(_CROWDED_PER_ROOT * np.sqrt(sizes), _LEAST_CROWDED)
    return np.repeat(np.where(is_crowded, _RELEASED_IF_CROWDED, 1.0), sizes)


def _peaks(y: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """For each gap, the most telling peak of contrast nearby, and how much of it is this gap's."""
    size = y.shape[1]
    best, found = np.zeros(size, np.float32), np.zeros((2, size), np.float32)
    sums = np.cumsum([precision + 1e-9, precision * y], axis=2)
    margin = 2 * size + 8
    whole = (0, 0), (0, 0)
    sums = np.pad(np.pad(sums, (*whole, (margin + 1, 0))), (*whole, (0, margin)), "edge")

    def window(first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        upper, lower = (sums[..., margin + end :][..., :size] for end in (stop, first))
        weight, total = upper - lower
        variance = 1 / np.maximum(weight, 1e-9).astype(np.float32)
        return total.astype(np.float32) * variance, variance

    width = 2
    while width <= max(size // 2, 2):
        wide = 4 * width
        left, right, far_left, far_right = (
            window(*ends) for ends in [(-width, 0), (0, width), (-wide, 0), (0, wide)]
        )
        contrast = np.maximum(_contrast(far_left, right), _contrast(left, far_right))
        peak = _nearby(np.maximum, contrast, width)
        nearness = np.exp((contrast - peak) / 2)
        nearness /= np.maximum(_nearby(np.add, nearness, width) / _OFFERS_PER_PEAK, 1)
        worth = nearness * np.exp(np.minimum(peak - _NOTABLE[-1], 0))
        np.copyto(found, [peak, nearness], where=worth > best)
        best = np.maximum(best, worth)
        width = round(width * _GROWTH)
    return found


def _contrast(left: tuple[np.ndarray, ...], right: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.sum((left[0] - right[0]) ** 2 / (2 * (left[1] + right[1])), 0)


def _nearby(operation: np.ufunc, values: np.ndarray, width: int) -> np.ndarray:
    """Reduce values that are not negative over each one's block and the two beside it."""
    step = max(width // 2, 1)
    blocks = np.pad(operation.reduceat(values, np.arange(0, len(values), step)), 1)
    return operation(operation(blocks[:-2], blocks[1:-1]), blocks[2:]).repeat(step)[: len(values)]
