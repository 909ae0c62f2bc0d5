"""The pairs of purity and ploidy under which a sample's levels are nearly whole copy numbers.

Ratios alone cannot tell a pair from one with a copy more everywhere and a higher purity, so the
result is a ranking and never an estimate.
"""

import numpy as np
import pandas as pd
import scipy

from numpyro_betagos.copynumber.absolute.mixture import (
    SUBCLONAL,
    Spectrum,
    Tumour,
    copies_at,
    copy_step,
    scatter,
)

PURITIES, PLOIDIES = np.linspace(0.15, 1, 86), np.linspace(1.4, 6, 231)
COLUMNS = ["rank", "purity", "ploidy", "score", "explained"]
_MOST = 5
_APART = (17, 25)  # in steps of the two grids, across the neighbourhood of a peak
_NEAR_GIVEN = Tumour(0.1, 0.5)
_COPY_SPREAD = 1.2  # of the Laplace prior of a locus's copy number around the ploidy
_NO_COPIES = 0.01  # Little of a genome can be lost altogether.
_COST_OF_PLOIDY = 0.03  # for each copy beyond two
_LEAST_ALTERED, _ALTERED = 0.02, 0.1  # a share of the probes, and a log2 distance
_WHOLE = 0.2
_PLOIDY_SHIFTS, _COST_OF_SHIFT = np.linspace(-0.4, 0.4, 81), 0.5


def scores(spectrum: Spectrum, purity: np.ndarray, ploidy: np.ndarray) -> np.ndarray:
    """The mean log density of the probes' levels, under pairs that broadcast together."""
    total = -_COST_OF_PLOIDY * np.abs(ploidy - 2) + 0 * purity
    step = copy_step(purity, ploidy)
    for ratio, share, spread in zip(*spectrum[:2], scatter(spectrum.ratio), strict=True):
        copies = ploidy + (ratio - 1) / step
        whole = np.maximum(copies.round(), 0)
        log_density = -(((copies - whole) * step / spread) ** 2) / 2
        log_density -= np.abs(whole - ploidy) / _COPY_SPREAD
        density = np.exp(log_density) * np.where(whole == 0, _NO_COPIES, 1)
        density /= 2 * _COPY_SPREAD * spread * np.sqrt(2 * np.pi)
        total += share * np.log((1 - SUBCLONAL) * density + SUBCLONAL * np.exp(-abs(ratio - 1)) / 2)
    return total


def adjusted_ploidy(spectrum: Spectrum, purity: float, ploidy: float) -> float:
    """The ploidy nearby that fits best. A "2" seldom means a mean copy number of exactly two."""
    fit = scores(spectrum, np.array(purity), ploidy + _PLOIDY_SHIFTS)
    return float(ploidy + _PLOIDY_SHIFTS[np.argmax(fit - _COST_OF_SHIFT * _PLOIDY_SHIFTS**2)])


def rank_candidates(spectrum: Spectrum, given: Tumour) -> pd.DataFrame:
    """The best few peaks of the score, near whatever is given. A quiet genome has none."""
    if _altered_share(spectrum) < _LEAST_ALTERED:
        return pd.DataFrame(np.empty((0, len(COLUMNS))), columns=COLUMNS).astype({"rank": int})
    grids = np.meshgrid(PURITIES, PLOIDIES, indexing="ij")
    surface = scores(spectrum, *grids)
    for grid, value, reach in zip(grids, given, _NEAR_GIVEN, strict=True):
        if value is not None:
            distance = np.abs(grid - value)
            surface[distance > max(reach or 0, distance.min())] = -np.inf
    highest_near = scipy.ndimage.maximum_filter(surface, _APART, mode="nearest")
    peaks = (surface == highest_near) & np.isfinite(surface)
    best = np.argsort(-surface[peaks], kind="stable")[:_MOST]
    purity, ploidy, score = (values[peaks][best] for values in (*grids, surface))
    copies = copies_at(spectrum.ratio[:, None], purity, ploidy)
    explained = spectrum.share @ (np.abs(copies - np.maximum(copies.round(), 0)) < _WHOLE)
    columns = np.arange(1, len(best) + 1), purity, ploidy, score - score[0], explained
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).round(3)


def _altered_share(spectrum: Spectrum) -> float:
    if not spectrum.ratio.size:
        return 0.0
    distance = np.log2(spectrum.ratio / spectrum.ratio[np.argmax(spectrum.share)])
    return float(spectrum.share[np.abs(distance) > _ALTERED].sum())
