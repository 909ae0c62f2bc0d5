"""The ladder of a sample's copy numbers, from which its calls follow.

In a sample of purity p, c copies of a locus of which normal cells have n give a signal in
proportion to p c + (1 - p) n. Each c is a rung, and the neutral level is the rung of the normal
copy number. A level is lost, gained, deeply deleted or amplified according to its nearest rung.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

from numpyro_betagos.copynumber.absolute.candidates import adjusted_ploidy
from numpyro_betagos.copynumber.absolute.mixture import Spectrum, autosomal, copies_at
from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.numerics import student_pdf, weighted_quantile

# Without a given purity, these stand for every ladder that the sample may have.
_SUBCLONE = 0.15  # This far from neutral, a level is called even if few of the cells have it.
_NO_COPIES = 1.3  # Farther below than one copy of two can lie.
# By the copies in normal cells: where focal and broad amplifications begin. In a pure sample these
# lie half a rung below or above twice the copies, and one more copy is never enough.
_AMPLIFIED = {1: (1.32, 1.32), 2: (0.8, 1.17)}

_PURITIES, _CAUTION = np.geomspace(0.03, 1, 48), 0.9
_COPIES, _SHARES = np.array([2, 1, 3, 4, 0]), np.array([0.35, 0.35, 0.08, 0.02])
_OFF_LADDER, _OFF_SPREAD = 0.2, 0.5  # The rest of the altered segments, and their usual distance.
_ALTERED = np.array([0.04, 0.15, 0.4, 0.65])[:, None]  # What share of the segments that may be.
_SCATTERS, _USUAL_SCATTER, _SCATTER_SPREAD = np.geomspace(0.004, 0.06, 7), 0.015, 0.8
_PLAY = 0.08  # of a rung's distance from neutral, which arrays compress
_RESOLVED = 3.0  # Rungs are at least this many scatters apart.
_SHIFTS = np.linspace(-0.02, 0.02, 9).reshape(-1, 1, 1, 1, 1)  # The error of the neutral level.
_MOST_SEGMENTS = 200


class Ladder(NamedTuple):
    """Where a sample's whole copy numbers lie.

    Attributes:
        neutral: The log2 level of the normal copy number.
        normal: That number on the autosomes: two, or more in a polyploid tumour.
        purity: As given, or from alleles. Otherwise the highest that the levels leave plausible.
        ploidy: The mean copy number, or NaN unless it and the purity were given or fitted.
        centre: The log2 of the autosomes' mean ratio, which is the level of the ploidy.
        compression: The factor by which the platform shrinks log2 ratios. Alleles tell it.
    """

    neutral: float
    normal: int
    purity: float
    ploidy: float = np.nan
    centre: float = np.nan
    compression: float = 1.0

    def distances(self, germline: int) -> tuple[float, ...]:
        """How far from normal a loss, a gain, a deep deletion and an amplification begin.

        The last is there twice: for a focal event, and for a broad one. ``germline`` is the
        number of copies in normal cells.
        """
        normal, rest = self.normal * germline / 2, germline * (1 - self.purity)
        signal = self.purity * np.append(borders(normal), normal) + rest
        deep, loss, gain, high = np.abs(
            self.compression * np.log2(signal[:-1] / signal[-1])
        ).tolist()
        if np.isfinite(self.ploidy):
            return loss, gain, deep, high, high
        least = min(gain, _SUBCLONE)
        return least, least, _NO_COPIES, *_AMPLIFIED[germline]


def borders(normal: float | np.ndarray) -> np.ndarray:
    """The copy numbers that part deep deletion, loss, neutral, gain and amplification."""
    lower = np.maximum(np.floor(normal), 1) - 0.5
    return np.array([0.5 + 0 * lower, lower, np.ceil(normal) + 0.5, 2 * normal + 0.5])


def find_ladder(sample: Sample, segments: pd.DataFrame, common: float) -> Ladder:
    """Fit the ladder to segments with a ``mean`` and its ``variance``.

    ``common`` is the level that would be neutral by the ratios alone. Given purity and ploidy it
    becomes a rung, and is neutral unless that rung is a single copy.
    """
    if sample.purity is None or sample.ploidy is None:
        return Ladder(common, 2, _highest_purity(autosomal(segments), common))
    spectrum, purity = Spectrum.of(segments), sample.purity
    ratio, rest = 2 ** (common - spectrum.centre), 2 * (1 - purity)
    copies = copies_at(ratio, purity, adjusted_ploidy(spectrum, purity, sample.ploidy))
    rung = max(round(float(copies)), 1)
    normal, signal = max(rung, 2 if sample.neutral is None else 1), purity * rung + rest
    neutral = round(common + float(np.log2((purity * normal + rest) / signal)), 6)
    return Ladder(neutral, normal, purity, (signal / ratio - rest) / purity, spectrum.centre)


def _highest_purity(segments: pd.DataFrame, neutral: float) -> float:
    """An upper quantile of the purity's posterior, were the neutral level two copies.

    Each segment lies on a rung, give or take its error and a Student-t scatter that the sample's
    segments share, or else is a clear change off the ladder. So faint rungs are believed only if
    segments gather on them, apart from those that scatter around neutral.
    """
    own = segments.nlargest(_MOST_SEGMENTS, "num_probes")
    level, error = own["mean"].to_numpy() - neutral - _SHIFTS, own["variance"].to_numpy()
    # The axes are the shift of the neutral level, purity, scatter, rung and segment.
    rungs = np.log2(np.maximum(1 + _PURITIES[:, None] * (_COPIES / 2 - 1), 0.05))[:, None, :, None]
    variance = error + _SCATTERS[:, None, None] ** 2 + (_PLAY * rungs) ** 2
    density = student_pdf(level - rungs, np.sqrt(variance), df=4)
    off = np.exp(-np.abs(level) / _OFF_SPREAD) * expit((np.abs(level) - _SUBCLONE) / 0.02)
    altered = (_SHARES @ density[..., 1:, :])[..., None, :] + _OFF_LADDER * off / (2 * _OFF_SPREAD)
    mixed = (1 - _ALTERED) * density[..., :1, :] + _ALTERED * altered
    log_weight = logsumexp(np.log(mixed).sum(-1), (0, -1))
    log_weight -= (np.log(_SCATTERS / _USUAL_SCATTER) / _SCATTER_SPREAD) ** 2 / 2
    log_weight[np.log2(1 + _PURITIES[:, None] / 2) < _RESOLVED * _SCATTERS] = -np.inf
    weight = softmax(log_weight).sum(1)
    return float(weighted_quantile(_PURITIES, _CAUTION, weight))
