"""The part of a sample's log2 values that follows from GC content and mappability.

A plain regression would take a gain of a GC-rich chromosome for bias. So each value is a local
level plus a smooth curve of each covariate, and levels and curves are fitted in turn.
"""

import numpy as np
import scipy

from numpyro_betagos.medians import running_median

LEAST_BINS = 50
_WINDOW, _ROUNDS = 41, 8
_MOST_FITTED = 30_000
_BINS_PER_KNOT, _MOST_KNOTS = 150, 8
_RANGE = 0.001, 0.999  # Beyond these quantiles a curve is level.
_STIFFNESS = 0.05  # in bins
_OUTLYING = 0.95  # A residual at this quantile has half the weight.


def fit_trend(log2: np.ndarray, covariates: list[np.ndarray], is_fitted: np.ndarray) -> np.ndarray:
    """Return the sum of the curves at every bin, with a median of zero.

    Args:
        log2: The values, in the order of the genome.
        covariates: Each has a value for each bin.
        is_fitted: The bins to learn from.
    """
    bases = [_basis(x, is_fitted) for x in covariates if np.ptp(np.quantile(x[is_fitted], _RANGE))]
    if not bases:
        return np.zeros(len(log2))
    y, rows = log2[is_fitted], np.flatnonzero(is_fitted)
    some = slice(None, None, -(-len(rows) // _MOST_FITTED))
    design = np.hstack([basis[rows[some]].toarray() for basis in bases])
    splits = np.cumsum([basis.shape[1] for basis in bases])[:-1]
    second_differences = [np.diff(np.eye(basis.shape[1]), 2, axis=0) for basis in bases]
    bends = scipy.linalg.block_diag(*second_differences)
    penalty, trend = _STIFFNESS * bends.T @ bends, np.zeros(len(log2))
    for _ in range(_ROUNDS):
        target = (y - running_median(y - trend[rows], _WINDOW))[some]
        residual = np.abs(target - trend[rows[some]])
        weighted = design.T / (1 + (residual / (np.quantile(residual, _OUTLYING) + 1e-6)) ** 2)
        heights = np.linalg.lstsq(weighted @ design + penalty, weighted @ target)[0]
        trend = np.sum([b @ h for b, h in zip(bases, np.split(heights, splits), strict=True)], 0)
    return trend - np.median(trend[rows])


def _basis(x: np.ndarray, is_fitted: np.ndarray) -> "scipy.sparse.csr_array":
    """Quadratic splines with evenly spaced knots, as a sparse matrix."""
    low, high = np.quantile(x[is_fitted], _RANGE)
    count = min(1 + is_fitted.sum() // _BINS_PER_KNOT, _MOST_KNOTS)
    place = np.clip((x - low) / (high - low), 0, 1) * count
    return scipy.interpolate.BSpline.design_matrix(place, np.arange(-2.0, count + 3), 2)
