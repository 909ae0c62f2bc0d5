"""Densities, quantiles and integrals that several parts of the caller need.

Some are in ``scipy.stats`` too, but importing that would add a second to every run.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

_GOLDEN = (np.sqrt(5) - 1) / 2


def normal_pdf(distance: np.ndarray | float, scale: np.ndarray | float) -> np.ndarray:
    """The Normal density, at this distance from its mean."""
    return np.exp(-((distance / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))


def student_pdf(
    distance: np.ndarray, scale: np.ndarray | float, df: np.ndarray | float
) -> np.ndarray:
    """The Student-t density, at this distance from its centre."""
    width = scale * np.sqrt(df)
    shape = (1 + (distance / width) ** 2) ** (-(df + 1) / 2)
    return shape / (width * scipy.special.beta(df / 2, 0.5))


def weighted_quantile(values: np.ndarray, share: ArrayLike, weights: np.ndarray) -> np.ndarray:
    """The least of the values that has at least this share of the weight at or below it."""
    return np.quantile(values, np.asarray(share), weights=weights, method="inverted_cdf")


def even_uniforms(count: int) -> np.ndarray:
    """Numbers from 0 to 1 that stand in for random ones. Any stretch of them is evenly spread."""
    return (0.5 + np.arange(count) * _GOLDEN) % 1


def integrals(
    start: np.ndarray, end: np.ndarray, height: ArrayLike, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Integrate a step function from each ``low`` to its ``high``.

    The steps are sorted and do not overlap. Between them the function is zero.

    >>> start, end, low, high = np.array([(0, 20), (10, 30), (5, 10), (25, 20)])
    >>> integrals(start, end, [1, 3], low, high).tolist()
    [20.0, 0.0]
    """
    knots = np.column_stack([start, end]).ravel()
    running = np.append(0, np.cumsum((end - start) * height)).repeat(2)[1:-1]
    return np.interp(high, knots, running) - np.interp(low, knots, running)
