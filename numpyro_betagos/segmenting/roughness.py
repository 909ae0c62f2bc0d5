"""What neighbours tell about one column before anything is fitted: its noise and its spikes.

Every function takes the observed values only, in order.
"""

import numpy as np

from numpyro_betagos.fitting.data import MEDIAN_DIFFERENCE, MEDIAN_SQUARE
from numpyro_betagos.fitting.rounding import flickers
from numpyro_betagos.medians import running_median

_SPIKE = 5.0  # noise units
_NEAR, _AROUND = 5, 15  # values that give the level, and the noise
_FINEST = 1e-5  # of the usual step, below which noise is taken for rounding
_SHARP = 0.1  # of the least gap between exact levels
_CLIP = 12.0  # variances; a larger square is taken for a change


def resolution(values: np.ndarray) -> float:
    """Return the least difference that the values can show, or 0 if they are all the same.

    Rounded values show no less than their spacing. Values that often repeat, as a balance or a
    rainfall does, would pass for stretches without noise; so the more of their steps are zero, the
    larger a step is taken to hide in each. Where nearly all are, the data are steps without noise.
    """
    levels, least = np.unique(values), 1e-14 * np.abs(values).max()
    gaps, steps = np.diff(levels), np.abs(np.diff(values))
    if not (gaps > least).any():
        return 0.0
    if not flickers(values, least) and _are_exact_levels(values, levels, steps > least):
        return float(_SHARP * gaps[gaps > least].min())
    # The values of a steep line lie far apart, but their gaps differ by no more than they show.
    gaps = np.append(gaps, np.diff(np.unique(gaps)))
    ties = np.mean(steps <= least)
    hidden = np.quantile(steps[steps > least], ties) * min(1, 4 * (1 - ties)) if ties else 0
    return float(max(gaps[gaps > least].min(), hidden, _FINEST * np.median(steps)))


def _are_exact_levels(values: np.ndarray, levels: np.ndarray, is_step: np.ndarray) -> bool:
    """Whether the sorted ``levels`` recur, and are not passed in turn like a rounded curve's."""
    moves = np.abs(np.diff(np.searchsorted(levels, values)))[is_step]
    return len(moves) >= 3 * len(levels) and bool(np.mean(moves > 1) > 0.1)


def noise_between_neighbours(values: np.ndarray, weight: np.ndarray) -> float:
    """Return the sd of independent noise that would give these steps, less a trend and jumps."""
    steps, variance = np.diff(values), 1 / weight[1:] + 1 / weight[:-1]
    return _clipped_mean((steps - np.median(steps)) ** 2 / variance, 0) ** 0.5 if steps.size else 0


def spikes(values: np.ndarray, least_noise: np.ndarray | float) -> np.ndarray:
    """Return which values leave their neighbours far behind, for no more than two steps."""
    if len(values) < 2 * _NEAR:
        return np.zeros(len(values), bool)
    steps = np.abs(np.diff(values, prepend=values[1])) / MEDIAN_DIFFERENCE
    moves = steps[steps > 0]
    overall = np.median(moves) * np.sqrt(moves.size / steps.size) if moves.size else 0
    noise = np.maximum(running_median(steps, _AROUND), overall)
    excess = np.abs(values - running_median(values, _NEAR))
    return excess > _SPIKE * np.maximum(noise, least_noise)


def dispersion(count: np.ndarray, size: np.ndarray, is_binomial: bool) -> float:
    """Return how many times the Poisson or binomial variance counts have; 1 unless plainly more."""
    total = size[1:] + size[:-1]
    pooled = (count[1:] + count[:-1]) / total
    variance = pooled * (1 / size[1:] + 1 / size[:-1])
    if is_binomial:
        variance *= (1 - pooled) * total / (total - 1)
    squares = np.diff(count / size)[variance > 0] ** 2 / variance[variance > 0]
    if not squares.size:
        return 1.0
    found = _clipped_mean(squares, 1)
    return found if found > 1 + 2 * np.sqrt(3 / squares.size) else 1.0


def _clipped_mean(squares: np.ndarray, least: float) -> float:
    mean = max(np.median(squares) / MEDIAN_SQUARE or squares.mean(), least)
    for _ in range(3):
        mean = max(np.minimum(squares, _CLIP * mean).mean(), least)
    return float(mean)
