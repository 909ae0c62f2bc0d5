"""What each draw's level counts as, on one chromosome."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.rules import CallRules


class Baseline(NamedTuple):
    """A chromosome's normal level. Where it is NaN nothing is called.

    Attributes:
        draws: One value, or one for each posterior draw if it is uncertain.
        inner: The probes between the pseudoautosomal ends, to which that applies.
        ends: The lowest and the highest level that is normal on those ends.
    """

    draws: np.ndarray
    inner: tuple[int, int]
    ends: tuple[float, float] = (np.nan, np.nan)

    @property
    def level(self) -> float:
        return float(np.median(self.draws))

    def is_inner(self, probe: np.ndarray) -> np.ndarray:
        return (self.inner[0] <= probe) & (probe < self.inner[1])

    def nearest(self, probe: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The normal level at each of some probes that is nearest to the level there."""
        return np.where(self.is_inner(probe), self.level, np.clip(level, *self.ends))


class Cutoffs(NamedTuple):
    """A baseline, the distance above it that makes an amplification, and the other thresholds."""

    baseline: Baseline
    amplification: float
    rules: CallRules

    def states(self, edges: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Stack the indicators of loss, gain, amplification and deep deletion on a new first axis.

        An amplification is a gain too, and a deep deletion a loss.

        Args:
            edges: Those of some pieces, none of which crosses an end of ``baseline.inner``.
            levels: Their levels, of shape ``(draws, pieces)``.
        """
        baseline, threshold = self.baseline, self.rules.threshold
        inner = baseline.is_inner(edges[:-1])
        low, high = (np.where(inner, baseline.draws[:, None], end) for end in baseline.ends)
        lost, gained = levels < low - threshold, levels > high + threshold
        deep = lost & (levels < low - self.rules.deep_threshold)
        return np.stack([lost, gained, levels > high + self.amplification, deep])
