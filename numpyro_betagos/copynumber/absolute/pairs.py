"""The likelihood of segments under whole numbers of major and minor copies.

In a sample of purity p and ploidy P, a locus with c = major + minor copies has the ratio
(p c + 2 (1 - p)) / (p P + 2 (1 - p)), and the imbalance p (major - minor) / (p c + 2 (1 - p)) / 2.
A platform compresses the log of the first, and the second, each by a factor of its own. One *wide*
state stands for subclones, and for more copies than the pairs have.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.absolute.mixture import copy_step
from numpyro_betagos.copynumber.alleles.imbalance import GRID

MOST_COPIES = 8
TOTAL, MINOR = np.array([(c, m) for c in range(MOST_COPIES + 1) for m in range(c // 2 + 1)]).T
MAJOR = TOTAL - MINOR
BAF_SCATTERS = np.geomspace(0.002, 0.02, 6)
WIDE_SHARES = np.array([0.02, 0.1, 0.3])  # The values that the prior share of that state may take.
LOWEST_RATIO = 0.05  # Stray reads and background leave this much where there are no copies.
_GROWTH = 0.15  # At this imbalance, its scatter is twice that of balanced segments.
_PLAY = 0.02  # of a level's distance from the mean
_NO_COPIES, _VITAL = 0.1, 0.005  # No cell lives without much more than this share of its genome.
_ANYTHING = 0.02  # of the wide state, whatever the purity


class Solution(NamedTuple):
    """The unknowns that a sample's segments share. Each field is an array of trials.

    Attributes:
        purity: The share of tumour cells.
        ploidy: Their mean copy number.
        ratio_compression: The factor on log2 ratios.
        baf_compression: The factor on slight imbalances.
        scatter: The scale of levels about their pair's, in log2.
        baf_scatter: That of imbalances.
        stability: A pair's log prior falls by this for each copy away from the mean.
    """

    purity: np.ndarray
    ploidy: np.ndarray
    ratio_compression: np.ndarray
    baf_compression: np.ndarray
    scatter: np.ndarray
    baf_scatter: np.ndarray
    stability: np.ndarray

    def at(self, rows: np.ndarray | tuple[slice, None]) -> "Solution":
        return Solution(*(field[rows] for field in self))

    def ratio(self, copies: np.ndarray | float) -> np.ndarray:
        step = copy_step(self.purity, self.ploidy)
        return np.maximum(1 + (copies - self.ploidy) * step, LOWEST_RATIO)

    def imbalance(self, major: np.ndarray | float, minor: np.ndarray | float) -> np.ndarray:
        signal = self.purity * (major + minor) + 2 * (1 - self.purity) + 1e-9
        ideal = self.purity * (major - minor) / signal / 2
        return ideal * self.shrinkage(ideal)

    def shrinkage(self, imbalance: np.ndarray) -> np.ndarray:
        """An array is calibrated on homozygous sites, so it compresses nothing at a half."""
        return 1 - (1 - self.baf_compression) * (1 - 4 * imbalance**2)


class Stretches(NamedTuple):
    """What the data say of some segments.

    Attributes:
        level: Each one's log2 ratio, measured as if normal cells had two copies.
        variance: That of its error.
        share: Its share of the sample's probes.
        likelihood: A row of that of its imbalance.
    """

    level: np.ndarray
    variance: np.ndarray
    share: np.ndarray
    likelihood: np.ndarray

    def at(self, rows: np.ndarray) -> "Stretches":
        return Stretches(*(field[rows] for field in self))


def mean_level(level: np.ndarray, share: np.ndarray, compression: np.ndarray) -> np.ndarray:
    """The level of the ploidy: that of the mean ratio, once the compression is undone."""
    undone = np.minimum((level - np.median(level)) / compression[..., None], 4)
    return np.median(level) + compression * np.log2(np.exp2(undone) @ share / share.sum())


class PairModel:
    """Weighs the states of some segments under many solutions at once."""

    def __init__(self, own: Stretches, autosomes: Stretches, germline: int = 2) -> None:
        self._own, self._germline = own, germline
        self._compressions = np.linspace(0.2, 1, 17)
        self._centres = mean_level(autosomes.level, autosomes.share, self._compressions)
        self._blurred = (_kernels() @ own.likelihood.T).astype(np.float32)
        self._slopes = np.diff(self._blurred, axis=1, append=self._blurred[:, -1:])
        self._up_to = own.likelihood.T.cumsum(0) / np.arange(1, len(GRID) + 1)[:, None]
        self._may_vanish = _NO_COPIES * np.exp(-own.share / _VITAL)

    def centre(self, solution: Solution) -> np.ndarray:
        return np.interp(solution.ratio_compression, self._compressions, self._centres)

    def densities(self, trials: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Prior times likelihood of each pair, by trial, pair and segment; and the wide state's."""
        s, factor = trials.at((slice(None), None)), 2 // self._germline
        level = self._own.level - self.centre(s)
        level = np.maximum(level, s.ratio_compression * np.log2(LOWEST_RATIO)).astype(np.float32)
        ratio = s.ratio(factor * np.arange(MOST_COPIES + 1))
        rung = s.ratio_compression * np.log2(ratio)
        spread = (s.scatter / np.minimum(ratio, 1)) ** 2 + (_PLAY * rung) ** 2
        rung, spread = (x.astype(np.float32)[..., None] for x in (rung, spread))
        variance = spread + self._own.variance.astype(np.float32)
        growth = 1 + (level[:, None] - rung) ** 2 / (4 * variance)
        by_total = 3 / 8 / (growth * growth * np.sqrt(growth * variance))  # Student-t, with 4 df
        by_total[:, 0] *= self._may_vanish
        blur = np.abs(np.log(s.baf_scatter / BAF_SCATTERS)).argmin(1)[:, None]
        cell, beyond = np.divmod(s.imbalance(MAJOR, MINOR) / GRID[1], 1)
        cell = blur, cell.astype(int)
        pairs = self._blurred[cell] + self._slopes[cell] * beyond.astype(np.float32)[..., None]
        pairs *= by_total[:, TOTAL]
        pairs *= self._prior(s).astype(np.float32)[..., None]
        # Doubling the ploidy changes neither of these ranges, so it gains nothing by them.
        reach = s.ratio_compression * np.log2(s.ratio(1.5 * s.ploidy))
        near = np.exp(-np.abs(level) / reach) / (2 * reach)
        near *= self._up_to[_on_grid(s.imbalance(1.2 * s.ploidy, 0.0))[:, 0]]
        return pairs, near + _ANYTHING * self._up_to[-1] / (np.pi * (1 + level**2))

    def log_likelihoods(self, trials: Solution) -> np.ndarray:
        """That of all the segments, by trial and share of the wide state."""
        pairs, wide = self.densities(trials)
        share = WIDE_SHARES[:, None, None]
        return np.log((1 - share) * pairs.sum(1) + share * wide).sum(-1).T

    def _prior(self, s: Solution) -> np.ndarray:
        """Each allele keeps near half the ploidy, but is as easily lost whatever that is."""
        half = s.ploidy / 2
        distance = np.abs(MAJOR - half) + np.where(MINOR, np.abs(MINOR - half), np.minimum(half, 1))
        weight = np.exp(-s.stability * distance) * ((MINOR == 0) | (self._germline == 2))
        return weight / weight.sum(1, keepdims=True)


@cache
def _kernels() -> np.ndarray:
    """For each scatter, the chance that an imbalance on the grid shows as each other one."""
    width = BAF_SCATTERS[:, None, None] * (1 + GRID[:, None] / _GROWTH)
    kernel = (1 + ((GRID[:, None] - GRID) / width) ** 2 / 4) ** -2.5
    return kernel / kernel.sum(-1, keepdims=True)


def _on_grid(imbalance: np.ndarray) -> np.ndarray:
    return np.minimum(np.rint(imbalance / GRID[1]).astype(int), len(GRID) - 1)
