"""What is left to do for the structure that was chosen."""

import numpy as np

from numpyro_betagos.regression.gaps import filled
from numpyro_betagos.regression.least_squares import coefficients
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.segmenting import constants, preparing
from numpyro_betagos.segmenting.candidates import Candidate, settled
from numpyro_betagos.segmenting.options import Choices

_CLIFF, _MOST_CLIFFS = 30.0, 20  # times a large step between neighbours
_TANGENTS = 3


def finished(best: Candidate, data: Readings, choices: Choices) -> Candidate:
    """Fit the best structure to all the data, and counts by their own likelihood."""
    if len(best.trust) < len(data.y):
        root = preparing.without_spikes(preparing.unfitted(best.design, data), choices)
        is_wandering = best.design.structure.lags or best.design.correlation.max() > 0.5
        best = settled(root if is_wandering else preparing.stairs(root, choices), choices)
    if best.design.kind == "values":
        return _without_cliffs(best, choices)
    for _ in range(_TANGENTS):
        best = settled(best._replace(data=best.data._replace(expected=_expected(best))), choices, 2)
    design, parts = best.design, best.design.structure
    if parts.slopes or parts.own_coefficients or (parts.link == "logit" and len(design.common)):
        return best
    tally = preparing.as_tally(design.kind, best.data, design, choices)
    return settled(tally._replace(starts=best.starts), choices)._replace(shocks=best.shocks)


def _without_cliffs(best: Candidate, choices: Choices) -> Candidate:
    """A base that is wide enough for a huge step would make every small one costly."""
    design, data, starts = best[:3]
    if choices.recurrence or design.structure.lags or len(starts) < 2:
        return best
    value = design.standardised(data)[0] - design.offset(data)
    line = filled(value - constants.about_lines(design, data, starts))
    steps = np.diff(line, axis=0)[starts[1:] - 1]
    usual = np.quantile(np.abs(np.diff(filled(value), axis=0)), 0.9, 0) + design.noise
    is_cliff = np.any(np.abs(steps) > _CLIFF * usual, 1) & (np.diff(data.time)[starts[1:] - 1] > 0)
    if not 0 < is_cliff.sum() <= _MOST_CLIFFS or np.sum(data.age == 0) > 1:
        return best
    heights = np.cumsum([0 * usual, *steps[is_cliff]], 0)
    if np.all(np.abs(heights[:, None] - heights) < _CLIFF * usual, -1).sum() > len(heights):
        return best  # The series comes back, perhaps to the same regime.
    rows = starts[1:][is_cliff]
    parts = design.structure._replace(cliffs=tuple(data.time[rows].tolist()))
    design = design._replace(structure=parts, common=np.vstack([design.common, steps[is_cliff]]))
    return settled(best._replace(design=design), choices)


def _expected(candidate: Candidate) -> np.ndarray:
    """Return the fitted rates or proportions, at which the next tangent of the link is taken."""
    design, data, starts = candidate[:3]
    rows = candidate.rows
    lines = coefficients(design, rows, starts)
    level = design.restored(np.sum(rows.x * lines, -1) + design.offset(data))
    least = 0.05 / np.nansum(data.size, 0)  # type: ignore[arg-type]
    return np.clip(level, least, 1 - least if design.kind == "proportions" else np.inf)
