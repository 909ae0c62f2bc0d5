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


class Distances(NamedTuple):
    """How far from the baseline each call begins. The last two are for amplifications."""

    loss: float
    gain: float
    deep: float
    focal: float
    broad: float

    def overruled(self, rules: CallRules, levels: np.ndarray, sizes: np.ndarray) -> "Distances":
        """Put the user's cutoffs in place of the ladder's.

        ``amplification_sd`` needs the sample's levels above baseline, and the probes at each.
        """
        loss, gain = (rules.threshold or own for own in self[:2])
        focal = self.focal if rules.amplification_floor is None else rules.amplification_floor
        broad = rules.amplification_ceiling or max(self.broad, focal)
        if rules.amplification_sd is not None:
            if (gained := levels > gain).any():
                mean = np.average(levels[gained], weights=sizes[gained])
                spread = np.average((levels[gained] - mean) ** 2, weights=sizes[gained]) ** 0.5
                # Gains that are all alike have no spread, and half their draws pass their mean.
                broad = min(broad, max(mean + max(rules.amplification_sd * spread, gain), focal))
            focal = broad
        high = max(min(focal, broad), gain), max(broad, gain)
        return Distances(loss, gain, max(rules.deep_threshold or self.deep, loss), *high)


class Shifts(NamedTuple):
    """What moves each stretch between some edges to a rung of the ladder, in each draw."""

    edges: np.ndarray
    draws: np.ndarray


class Cutoffs(NamedTuple):
    """What decides the calls on a chromosome.

    Attributes:
        baseline: The normal level.
        inner: The distances from it between the pseudoautosomal ends.
        ends: Those on the ends.
        in_broad: Whether each probe is in a broad segment.
        excess: Each probe's level above its segment's. Amplification and deep deletion are judged
            without it, so that an event which hovers at their cutoff is not cut into slivers.
        rules: The settings.
        shifts: With alleles, levels are judged on the rungs of the copy numbers that those give.
    """

    baseline: Baseline
    inner: Distances
    ends: Distances
    in_broad: np.ndarray
    excess: np.ndarray
    rules: CallRules
    shifts: Shifts | None = None

    def states(self, edges: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Stack the indicators of loss, gain, amplification and deep deletion on a new first axis.

        An amplification is a gain too, and a deep deletion a loss.

        Args:
            edges: Those of some pieces, none of which crosses an end of ``baseline.inner``, or
                an edge of the shifts.
            levels: Their levels, of shape ``(draws, pieces)``.
        """
        if self.shifts:
            stretch = np.searchsorted(self.shifts.edges, edges[:-1], "right") - 1
            levels = levels + self.shifts.draws[:, stretch]
        baseline, inner = self.baseline, self.baseline.is_inner(edges[:-1])
        low, high = (np.where(inner, baseline.draws[:, None], end) for end in baseline.ends)
        loss, gain, deep, focal, broad = np.where(inner[:, None], self.inner, self.ends).T
        lost, gained = levels < low - loss, levels > high + gain
        levels = levels - self.excess[edges[:-1]]
        amplified = gained & (levels > high + np.where(self.in_broad[edges[:-1]], broad, focal))
        return np.stack([lost, gained, amplified, lost & (levels < low - deep)])
