"""The posterior of the major and minor copies along one chromosome, and what follows from it."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.absolute.copies import HIGHEST_COUNT, within_call
from numpyro_betagos.copynumber.absolute.mixture import copies_at
from numpyro_betagos.copynumber.absolute.pairs import (
    LOWEST_RATIO,
    MINOR,
    MOST_COPIES,
    TOTAL,
    PairModel,
    Stretches,
)
from numpyro_betagos.copynumber.absolute.solutions import Mode
from numpyro_betagos.copynumber.alleles.imbalance import GRID
from numpyro_betagos.copynumber.calling.cutoffs import Shifts
from numpyro_betagos.copynumber.calling.ladder import Ladder
from numpyro_betagos.copynumber.calling.summaries import Columns, Pieces
from numpyro_betagos.copynumber.numerics import even_uniforms, integrals

PAIR_COLUMNS = {
    "copy_number": "Int64",
    "p_copy_number": "float64",
    "major": "Int64",
    "minor": "Int64",
    "p_major_minor": "float64",
    "loh": "boolean",
    "p_loh": "float64",
    "subclonal": "boolean",
    "p_subclonal": "float64",
    "minor_fraction": "float64",
}
_TRIALS = 24
_WHOLE = 0.25  # So few copies, or fewer, are none.
_UNWEIGHED = 0.01


class PairPosterior(NamedTuple):
    """A chromosome's stretches, each in one state. The fields have a row for each.

    Attributes:
        edges: The first probe of each, and then the number of probes.
        germline: The copies in normal cells.
        offset: The normal level, above that of the autosomes.
        pairs: The probability of each pair, and then of the wide state.
        copies: The copy number, whole or not, that the level implies.
        minor: The same for the minor allele.
        imbalance: The most likely one, or NaN where no site tells.
        ladder: The sample's.
    """

    edges: np.ndarray
    germline: np.ndarray
    offset: np.ndarray
    pairs: np.ndarray
    copies: np.ndarray
    minor: np.ndarray
    imbalance: np.ndarray
    ladder: Ladder

    @property
    def subclonal(self) -> np.ndarray:
        """The probability of lying between whole numbers, rather than beyond the pairs."""
        return self.pairs[:, -1] * (self.copies > _WHOLE) * (self.copies < MOST_COPIES + 0.5)

    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest total and minor copies. In the wide state they are the nearest."""
        total = np.maximum(self.copies.round(), 0)
        minor = np.clip(self.minor.round(), 0, total // 2)
        pair, is_wide = self.pairs[:, :-1].argmax(1), self.pairs[:, -1] > 0.5
        return np.where(is_wide, total, TOTAL[pair]), np.where(is_wide, minor, MINOR[pair])

    def walls(self) -> np.ndarray:
        """The edges at which the state changes, with both ends."""
        changes = np.diff([*self.best(), self.subclonal > 0.5]).any(0)
        return self.edges[np.r_[True, changes, True]]

    def shifts(self, means: Pieces, count: int) -> Shifts:
        """Move each stretch to a rung in each of ``count`` draws, as often as that is likely."""
        evenly = even_uniforms(count)
        state = np.array([np.searchsorted(row, evenly) for row in self.pairs[:, :-1].cumsum(1)]).T
        copies = np.append(TOTAL, np.nan)[state] * 2 / self.germline
        _, normal, purity, *_, compression = self.ladder
        ratio = (purity * (copies - 2) + 2) / (purity * (normal - 2) + 2)
        rung = self.ladder.neutral + self.offset + compression * np.log2(ratio.clip(LOWEST_RATIO))
        level = np.add.reduceat(means.means.repeat(means.sizes), self.edges[:-1])
        return Shifts(self.edges, np.nan_to_num(rung - level / np.diff(self.edges)))

    def of_ranges(
        self, ranges: Columns, first: np.ndarray, stop: np.ndarray, by_call: bool
    ) -> Columns:
        """The columns of some segments or genes. A range has the state of its middle probe.

        If the calls came from these states, a range has one that its call stands for. That takes a
        change only where the range stands out from its stretch, as a single exon may.
        """
        own = np.searchsorted(self.edges, (first + stop - 1) // 2, "right") - 1
        total, minor = (x[own] for x in self.best())
        if by_call:
            normal = self.ladder.normal * self.germline[own] / 2
            verdict = ranges["call"], ranges["deep_deletion"], normal
            copies = _copies(ranges["mean"] - self.offset[own], self.ladder)
            called = within_call((copies * self.germline[own] / 2).round(), *verdict)
            changed = np.where(within_call(total, *verdict) != total, called, total)
            minor, total = np.clip(minor + np.minimum(changed - total, 0), 0, changed // 2), changed
        share = self._mean(self.pairs, first, stop)
        is_total, is_lost = total[:, None] == TOTAL, (MINOR == 0) & (TOTAL > 0)
        wide_is_lost = (self.minor < 0.5) & (self.copies > 0.5)
        lost = self.pairs[:, :-1] @ is_lost + self.pairs[:, -1] * wide_is_lost
        had_two = self.germline[own] == 2
        loh, subclonal = (self._mean(x[:, None], first, stop)[:, 0] for x in (lost, self.subclonal))
        p_total, p_pair = (
            np.sum(share[:, :-1] * chosen, 1)
            for chosen in (is_total, is_total & (minor[:, None] == MINOR))
        )
        # No pair was weighed for an amplicon, or for a part of a stretch.
        unweighed = np.where((p_total < _UNWEIGHED) & (subclonal <= 0.5), np.nan, 0)
        found = {
            "copy_number": np.minimum(total, HIGHEST_COUNT),
            "p_copy_number": p_total + unweighed,
            "major": np.minimum(total - minor, HIGHEST_COUNT),
            "minor": np.minimum(minor, HIGHEST_COUNT),
            "p_major_minor": p_pair + unweighed,
            "loh": had_two & (minor == 0) & (total > 0),
            "p_loh": had_two * loh
            + np.where(subclonal > 0.5, 0, unweighed * (total <= MOST_COPIES)),
            "subclonal": subclonal > 0.5,
            "p_subclonal": subclonal,
            "minor_fraction": 0.5 - self.imbalance[own],
        }
        return {name: np.round(x + 0 * self.offset[own], 4) + 0.0 for name, x in found.items()}

    def _mean(self, values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Average each column of the stretches' values over the probes of each range."""
        totals = [integrals(self.edges[:-1], self.edges[1:], x, first, stop) for x in values.T]
        return np.transpose(totals) / (stop - first)[:, None]


def state_chances(
    own: Stretches, autosomes: Stretches, mode: Mode, germline: int = 2
) -> np.ndarray:
    """A row for each stretch, of the pairs and the wide state, averaged over a mode's trials."""
    chosen = np.searchsorted(mode.weight.cumsum(), (np.arange(_TRIALS) + 0.5) / _TRIALS)
    whole, wide = PairModel(own, autosomes, germline).densities(mode.trials.at(chosen))
    share = mode.wide_share[chosen, None]
    weight = np.hstack([(1 - share[..., None]) * whole, (share * wide)[:, None]])
    return np.mean(weight / weight.sum(1, keepdims=True), 0).T


def weigh_pairs(
    own: Stretches,
    autosomes: Stretches,
    mode: Mode,
    ladder: Ladder,
    edges: np.ndarray,
    germline: np.ndarray,
    offset: np.ndarray,
) -> PairPosterior:
    """Describe one chromosome's stretches under a solution."""
    own = own._replace(likelihood=np.where(germline[:, None] == 2, own.likelihood, 1))
    pairs = np.zeros((len(germline), len(TOTAL) + 1))
    for copies in np.unique(germline):
        pairs[germline == copies] = state_chances(
            own.at(germline == copies), autosomes, mode, copies
        )
    copies, purity = _copies(own.level, ladder) * germline / 2, ladder.purity
    is_told = own.likelihood.min(1) < _UNWEIGHED
    imbalance = np.where(is_told, GRID[own.likelihood.argmax(1)], np.nan)
    excess = imbalance / mode.median.shrinkage(imbalance) * (copies + 2 / purity - 2)
    untold = np.where(germline == 2, np.minimum(copies, ladder.normal) // 2, 0)
    minor = np.where(is_told, copies / 2 - excess, untold)
    return PairPosterior(edges, germline, offset, pairs, copies, minor, imbalance, ladder)


def _copies(level: np.ndarray, ladder: Ladder) -> np.ndarray:
    ratio = np.exp2(np.minimum((level - ladder.centre) / ladder.compression, 30))
    return copies_at(ratio, ladder.purity, ladder.ploidy)
