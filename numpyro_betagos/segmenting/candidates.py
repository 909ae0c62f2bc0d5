"""Fitting one structure: the constants given the changes, and the changes given the constants."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.regression import tails
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.least_squares import belief, residuals, run_of, run_sums
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.segmenting import constants
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.passes import QUICK_SLOTS, filtered

CERTAIN = 30.0  # log odds of a change where one series ends and the next begins
LONG = 20_000  # rows. The structure of a longer series is chosen on stretches of it.
_ROUNDS, _REWEIGHINGS = 8, 2
# In nats: prior odds of one to three for each part, but even for a fitted correlation.
_PART_COST = 1.1
_SUPPLE_COST = 5.0  # more for lags and for a curve, which can pass over a change


class Candidate(NamedTuple):
    """A model of some data, and the changes that it finds.

    Attributes:
        design: The structure and its constants.
        data: The rows, with NaN for the outliers that were set aside.
        starts: Those of its likeliest runs.
        trust: The weight that heavy tails leave each value.
        log_odds: The prior odds that each row starts a run.
        shocks: The standardised residuals, with NaN where there is none.
        set_aside: The log density of the outliers.
        rest: That, and every other term of the score that does not depend on the changes.
        score: The log evidence, less the cost of the constants that were fitted.
        regimes: That of each run, if a few plainly recur.
    """

    design: Design
    data: Readings
    starts: np.ndarray
    trust: np.ndarray
    log_odds: np.ndarray
    shocks: np.ndarray
    set_aside: float = 0.0
    rest: float = 0.0
    score: float = -np.inf
    regimes: np.ndarray | None = None

    @property
    def rows(self) -> Equations:
        return self.design.rows(self.data).trusted(self.trust)

    def uncut(self) -> "Candidate":
        return self._replace(starts=np.flatnonzero(self.data.age == 0))

    def in_blocks(self) -> "Candidate":
        """Cut into as many runs as each has rows, which favours no place and no rate."""
        return self._replace(
            starts=np.flatnonzero(self.data.age % int(len(self.trust) ** 0.5) == 0)
        )


def settled(candidate: Candidate, choices: Choices, rounds: int = _ROUNDS) -> Candidate:
    """Alternate until the changes stay where they are, and return the best that was seen."""
    seen = []
    for _ in range(rounds):
        before, room = candidate.starts, change_odds(candidate, choices)[1]
        candidate, rows = refitted(candidate, choices)
        found = filtered(candidate.design, rows, candidate.log_odds, QUICK_SLOTS)
        score = np.nan_to_num(found.log_evidence + candidate.rest + room, nan=-np.inf)
        candidate = candidate._replace(starts=found.likeliest(), score=float(score))
        seen.append(candidate)
        if len(before) == len(candidate.starts) and np.abs(before - candidate.starts).max() < 2:
            break
    return max(seen, key=lambda candidate: candidate.score)


def refitted(candidate: Candidate, choices: Choices) -> tuple[Candidate, Equations]:
    """Fit the constants and the weights to the candidate's runs. Also return its rows."""
    design, data, starts, trust, *_ = candidate
    odds, parts = change_odds(candidate, choices)[0], design.structure
    if design.is_tally:
        return candidate._replace(log_odds=odds), candidate.rows
    if not parts.lags and len(trust) <= LONG:
        design = constants.with_common(design, data, starts, trust)
    if parts.correlated and choices.correlation is None:
        design = constants.with_correlation(design, data, starts, trust)
    rows, run = design.rows(data), run_of(starts, len(trust))
    design, seen = constants.with_base(design, data, rows), rows.weight > 0
    is_robust = choices.outliers and design.kind == "values"

    trust = tails.first_trust(design, trust, starts)
    for _ in range(_REWEIGHINGS):
        fit = belief(design, run_sums(design, rows.trusted(trust), starts))
        errors = residuals(rows, fit.mean[run])
        squares = errors**2 + rows.weight * rows.square
        design, variance = constants.with_noise(design, trust * squares, seen, starts, choices)
        design = constants.with_steepness(design, fit)
        weighed = tails.weighed(design, squares / variance[run], variance[run], seen, starts)
        design, trust = design._replace(wide_share=is_robust * weighed.wide_share), weighed.trust

    # The odds of a change are raised where the data jump, which the evidence must not count twice.
    is_inner = data.age > 0
    leaning = odds + is_inner * weighed.log_odds
    rest = np.sum(np.logaddexp(0, leaning) - np.logaddexp(0, odds)) + candidate.set_aside
    scale = np.log(np.where(seen, rows.weight, 1) / (2 * np.pi)) / 2 + rows.log_scale
    rest += np.sum(scale + weighed.log_density + trust * squares / variance[run] / 2, where=seen)
    # The first rows, which have no lags, are taken to be as likely as the others.
    usual = np.sum(scale + weighed.log_density - np.log(variance[run]) / 2, 0, where=seen)
    rest += np.sum(~np.isnan(data.y) & ~seen, 0) @ (usual / np.maximum(seen.sum(0), 1))
    shocks = np.where(seen, errors / np.sqrt(variance[run]), np.nan)
    candidate = candidate._replace(design=design, trust=trust, log_odds=leaning, shocks=shocks)
    rest -= _cost(design, len(run), parts.correlated and choices.correlation is None)
    return candidate._replace(rest=float(rest)), rows.trusted(trust)


def change_odds(candidate: Candidate, choices: Choices) -> tuple[np.ndarray, float]:
    """Return each row's log odds of a change, and the log prior mass that is left to their rate.

    The rate is ``Beta(1, n)`` unless it is given, and is held at its posterior mean given all the
    changes but one. A change is likelier in a long gap than in a short one.
    """
    data, length, cliffs = candidate.data, len(candidate.trust), candidate.design.structure.cliffs
    changes = max(len(candidate.starts) - np.sum(data.age == 0) - len(cliffs), 0)
    rate = 1 / choices.run_length if choices.run_length else max(changes, 1) / (2 * length + 1)
    elapsed = np.where(data.age > 0, np.maximum(np.diff(data.time, prepend=0), 1), 1)
    odds = np.where(data.age > 0, np.log(rate / (1 - rate) * elapsed / elapsed.mean()), CERTAIN)
    odds[np.searchsorted(data.time, cliffs)] = CERTAIN
    return odds, 0.0 if choices.run_length else rate_room(rate, 1 + changes, length)


def rate_room(rate: float, count: float, shape: float) -> float:
    """Laplace's method for a ``Beta(1, shape)`` rate, which ``count`` events have shown."""
    return float(
        np.log(shape * rate) + (shape - 1) * np.log1p(-rate) + np.log(2 * np.pi / count) / 2
    )


def _cost(design: Design, length: int, fits_correlation: bool) -> float:
    """Return what the parts cost beforehand, and Schwarz's penalty for the fitted constants."""
    parts, width = design.structure, len(design.noise)
    fitted = design.common.size + width * (fits_correlation + len(parts.lags) + parts.slopes / 2)
    fitted += (not parts.lags) * width * (design.loc.shape[1] - 1 - parts.slopes)  # The base's mean
    fitted += parts.mixed * width * (width - 1) / 2 + 2 * len(parts.seasons)
    count = sum(map(bool, parts[1:])) + (parts.link != "identity") - fits_correlation
    supple = bool(parts.lags) + bool(parts.curve)
    return _PART_COST * count + _SUPPLE_COST * supple + fitted * np.log(length) / 2
