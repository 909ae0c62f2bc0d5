"""The solutions for a sample's purity and ploidy, each with its evidence.

They are separate modes of the posterior, between which no chain would move. So a grid finds the
modes, and each is integrated by importance sampling from proposals that adapt to it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import logsumexp, softmax

from numpyro_betagos.copynumber.absolute.mixture import Tumour
from numpyro_betagos.copynumber.absolute.pairs import WIDE_SHARES, PairModel, Solution, Stretches
from numpyro_betagos.copynumber.numerics import weighted_quantile

_MOST_SEGMENTS, _SEGMENTS_TO_SEARCH = 100, 50
_WORTH = 40  # Segments in one state share their biases, so together they count as at most so many.
_PURITIES, _PLOIDIES = np.geomspace(0.08, 1, 20), np.arange(1.2, 5.6, 0.08)
_LEAST_PURITY, _MOST_PURITY = 0.06, 1.05  # What lies beyond one is the chance of a pure sample.
_NEAR_GIVEN, _COST_OF_PLOIDY = 0.5, 0.8
_MOST_MODES, _APART = 5, (5, 7)
_TRIALS, _DF, _LEAST_ROUNDS, _MOST_ROUNDS = 128, 7, 5, 30
_LEAST_USEFUL, _ENOUGH = 25, 250  # Effective numbers of trials: to move by, and to stop at.
_POWERS, _KEPT = np.geomspace(1, 1e-3, 16), 0.2
_REACH = 0.6
_HOPELESS = 12.0  # A mode this far behind in log evidence needs no more precision.
_LEAST_COMPRESSION = 0.35
_RULED_OUT = 1e3  # What a log prior loses out of bounds. It is finite, so that trials still rank.
# A trial has the fields of a Solution, with logs of all but the ploidy and the two compressions.
_IS_LOG = np.array([1, 0, 0, 0, 1, 1, 1], bool)
_FIRST_SPREAD = np.array([0.1, 0.06, 0.08, 0.06, 0.5, 0.5, 0.4])
_BANDS = (2.5, 3.5, 4.5)  # The best point of the grid between these ploidies is always tried.
# Normal priors of the last five. A compression beyond one counts as one.
_OF_SCATTERS = [(np.log(0.015), 0.7), (np.log(0.005), 0.7), (np.log(2.0), 0.6)]
_PRIORS = {
    "reads": np.array([(1.02, 0.05), (1.02, 0.02), *_OF_SCATTERS]).T,
    "array": np.array([(0.8, 0.25), (1.0, 0.12), *_OF_SCATTERS]).T,
}
_COMPRESSIONS = {"reads": [1.0], "array": [0.42, 0.55, 0.74, 1.0]}


class Mode(NamedTuple):
    """One solution: weighted trials, the weights of the wide state's shares, and the evidence."""

    trials: Solution
    weight: np.ndarray
    wide_share: np.ndarray
    log_evidence: float

    def quantile(self, field: str, q: float) -> float:
        return float(weighted_quantile(getattr(self.trials, field), q, self.weight))

    @property
    def median(self) -> Solution:
        return Solution(*(np.array([self.quantile(field, 0.5)]) for field in Solution._fields))

    def overlaps(self, other: "Mode") -> bool:
        """Whether two searches have ended in one mode."""
        return all(
            abs(self.quantile(field, 0.5) - other.quantile(field, 0.5))
            < least
            + max(np.ptp([own.quantile(field, q) for q in (0.1, 0.9)]) for own in (self, other))
            for field, least in (("purity", 0.03), ("ploidy", 0.1))
        )


class _SolutionDensity:
    def __init__(self, autosomes: Stretches, count: int, platform: str, given: Tumour) -> None:
        longest = autosomes.at(np.argsort(-autosomes.share, kind="stable")[:count])
        self._model = PairModel(longest, autosomes)
        self._prior, self._given = _PRIORS[platform], given
        self._power = min(1, _WORTH / len(longest.level))
        self.best = -np.inf  # The greatest log evidence of a mode so far.

    def solutions(self, points: np.ndarray) -> Solution:
        values = np.where(_IS_LOG, np.exp(points.clip(-9, 3)), points)
        values[:, :4] = np.clip(values[:, :4], [0.01, 0.3, 0.2, 0.2], [1, np.inf, 1, 1])
        values[:, 0] = self._given.purity or values[:, 0]
        return Solution(*values.T)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """By trial and share of the wide state."""
        purity, ploidy, (loc, scale) = np.exp(points[:, 0].clip(-9, 3)), points[:, 1], self._prior
        prior = -np.sum(((points[:, 2:] - loc) / scale) ** 2, 1) / 2
        prior -= _RULED_OUT * (points[:, 2] < _LEAST_COMPRESSION)
        if self._given.purity is None:
            is_outside = purity != purity.clip(_LEAST_PURITY, _MOST_PURITY)
            prior += np.log(purity) - _RULED_OUT * is_outside
        else:  # This coordinate then does nothing.
            prior -= (np.log(purity / self._given.purity) / _FIRST_SPREAD[0]) ** 2 / 2
        if self._given.ploidy is None:
            prior -= _COST_OF_PLOIDY * np.abs(ploidy - 2)
        else:
            prior -= _RULED_OUT * (np.abs(ploidy - self._given.ploidy) > _NEAR_GIVEN)
        return prior[:, None] + self._power * self._model.log_likelihoods(self.solutions(points))


def find_modes(autosomes: Stretches, counts_reads: bool, given: Tumour) -> list[Mode]:
    """Return the solutions, the likeliest first, at any given purity and near any given ploidy."""
    platform = "reads" if counts_reads else "array"
    purities = [given.purity] if given.purity else _PURITIES
    ploidies = given.ploidy + np.linspace(-0.48, 0.48, 13) if given.ploidy else _PLOIDIES
    axes = np.meshgrid(np.log(purities), ploidies, _COMPRESSIONS[platform], indexing="ij")
    # Scatters as wide as the grid's steps, which grow with the purity, let no mode slip through.
    rest = 1, np.log(0.035) + axes[0] / 2, np.log(0.01) + axes[0] / 2, np.log(1.5)
    grid = np.stack(np.broadcast_arrays(*axes, *rest), -1)
    rough = _SolutionDensity(autosomes, _SEGMENTS_TO_SEARCH, platform, given)
    fit = np.array([rough.log_density(row.reshape(-1, len(_IS_LOG))).max(1) for row in grid])
    fit = fit.reshape(axes[0].shape)
    is_peak = fit == maximum_filter(fit, (*_APART, 2 * fit.shape[2]), mode="nearest")
    is_start = is_peak & (fit >= np.sort(fit[is_peak])[-_MOST_MODES:][0])
    band = np.digitize(axes[1], _BANDS)
    for own in np.unique(band):
        is_start.flat[np.where(band == own, fit, -np.inf).argmax()] = True
    starts = grid[is_start][np.argsort(-fit[is_start], kind="stable")[: 2 * _MOST_MODES]]
    posterior, modes = _SolutionDensity(autosomes, _MOST_SEGMENTS, platform, given), list[Mode]()
    for mode in sorted((_integrate(posterior, x) for x in starts), key=lambda m: -m.log_evidence):
        if not any(map(mode.overlaps, modes)):
            modes.append(mode)
    return modes


def _integrate(posterior: _SolutionDensity, mean: np.ndarray) -> Mode:
    """Adaptive multiple importance sampling (Cornuet et al. 2012), with Student-t proposals.

    Each round moves the proposal as far towards the posterior as the trials so far can vouch for.
    All trials are kept, and weighed against the mixture of all proposals. They count only near
    the ploidy of the start, or else a faint mode would slide into its rival and go unweighed.
    """
    ploidy = mean[1]
    rng, covariance, size = np.random.default_rng(0), np.diag(_FIRST_SPREAD**2), len(mean)
    points, by_share = np.empty((0, size)), np.empty((0, len(WIDE_SHARES)))
    proposals, log_mixture = list[tuple[np.ndarray, np.ndarray]](), np.empty(0)
    for number in range(_MOST_ROUNDS):
        z = rng.normal(size=(_TRIALS, size)) / np.sqrt(rng.chisquare(_DF, (_TRIALS, 1)) / _DF)
        new = mean + z @ (root := np.linalg.cholesky(covariance)).T
        earlier = [_log_student(new, *proposal) for proposal in proposals]
        log_mixture = np.append(log_mixture, np.logaddexp.reduce([-np.inf + 0 * z[:, 0], *earlier]))
        points = np.vstack([points, new])
        by_share = np.vstack([by_share, posterior.log_density(new)])
        proposals.append((mean, root))
        log_mixture = np.logaddexp(log_mixture, _log_student(points, mean, root))
        log_weight = np.logaddexp.reduce(by_share, 1) - log_mixture
        log_weight[np.abs(points[:, 1] - ploidy) > _REACH] = -np.inf
        tempered = softmax(_POWERS[:, None] * log_weight, 1)
        useful = 1 / np.sum(tempered**2, 1)
        is_lost = number >= _LEAST_ROUNDS and logsumexp(log_weight) < posterior.best - _HOPELESS
        if useful[0] >= _ENOUGH or is_lost:
            break
        weight = tempered[np.argmax(useful >= min(_LEAST_USEFUL, useful.max()))]
        mean = weight @ points
        covariance = _KEPT * covariance + (1 - _KEPT) * np.cov(points.T, aweights=weight, ddof=0)
    posterior.best = max(posterior.best, log_evidence := float(logsumexp(log_weight)))
    wide_share = softmax(by_share, 1) @ WIDE_SHARES
    return Mode(posterior.solutions(points), softmax(log_weight), wide_share, log_evidence)


def _log_student(points: np.ndarray, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
    squares = np.sum(((points - mean) @ np.linalg.inv(root).T) ** 2, 1)
    return -(_DF + len(mean)) / 2 * np.log1p(squares / _DF) - np.log(np.diag(root)).sum()
