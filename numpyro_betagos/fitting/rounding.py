"""Telling from a series whether it was rounded, and to what spacing."""

import numpy as np

from numpyro_betagos.checks import real_number

_MOST_DISTINCT, _DISTINCT_SHARE = 1000, 0.8  # With more, ties are too thin to pass for clusters.
_FINEST = 1e-4  # of the usual step, which a far value does not move. Less is a float's error.
_TOLERANCE = 0.02  # of the spacing
_ON_GRID = 0.9  # The rest may have been filled in, or measured otherwise.


def checked_resolution(resolution: float | None, y: np.ndarray) -> float:
    """Return the spacing that the user gave, or else the one that the values show."""
    if resolution is None:
        return grid_spacing(y)
    if real_number("resolution", resolution, positive=False) < 0:
        raise ValueError(f"resolution must be positive, or 0 for exact values, not {resolution}.")
    return float(resolution)


def flickers(y: np.ndarray, fine: float) -> bool:
    """Whether values often last for one row only, as noisy ones do. Steps to ``fine`` are none."""
    runs = np.bincount(np.cumsum(np.abs(np.diff(y, prepend=y[0])) > fine))
    return bool(np.mean(runs == 1) >= 0.25)


def grid_spacing(y: np.ndarray) -> float:
    """Return the spacing of the grid on which noisy values repeat, or 0 if there is none.

    Noise makes rounded values flicker. Values that hold for whole runs are exact steps instead,
    and their spacing says nothing about rounding.

    >>> grid_spacing(np.array([2.5, 3, 2.5, 2, 3, 4, 2.5])), grid_spacing(np.repeat([0, 5], 9))
    (0.5, 0.0)
    """
    y = y[~np.isnan(y)]
    steps = np.abs(np.diff(y))
    fine = _FINEST * np.median(steps[steps > 0]) if steps.any() else 0.0
    ordered = np.sort(y)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > fine)
    if not 1 < len(firsts) <= min(_MOST_DISTINCT, _DISTINCT_SHARE * len(y)):
        return 0.0
    if not flickers(y, fine):
        return 0.0
    gaps, counts = np.diff(ordered[firsts]), np.diff(firsts, append=len(y))
    alike = np.abs(gaps / gaps[:, None] - 1) < _TOLERANCE
    spacing = np.median(gaps[alike[np.lexsort((gaps, -alike.sum(1)))[0]]])  # The commonest gap.
    steps = gaps / spacing
    is_whole = np.abs(steps - np.maximum(np.round(steps), 1)) < _TOLERANCE
    on_grid = np.append(is_whole, False) | np.append(False, is_whole)
    return float(f"{spacing:.6g}") if counts[on_grid].sum() >= _ON_GRID * len(y) else 0.0
