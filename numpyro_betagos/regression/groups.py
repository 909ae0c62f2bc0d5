"""Groups of rows that have one atom, for a regression or a tally, by their sums, in NumPy."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from numpyro_betagos.regression.conjugate import tallied
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.least_squares import belief, run_sums


class RunningSums(NamedTuple):
    """The sums of all rows before each of some places, and then before the end."""

    places: np.ndarray
    totals: np.ndarray

    @classmethod
    def of(cls, design: Design, rows: Equations, is_start: np.ndarray) -> "RunningSums":
        """Sum up to every row that starts a run in one of the ``(draws, n)`` draws."""
        places = np.flatnonzero(is_start.any(0))
        # The difference of two running sums needs more digits than the sums themselves.
        totals = np.cumsum(piece_sums(design, rows, places), 0, np.longdouble)
        return cls(np.append(places, len(rows.y)), np.concatenate([0 * totals[:1], totals]))

    def runs(self, is_start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each run's draw, and the numbers of the places where it starts and ends."""
        draw, start = np.nonzero(is_start[:, self.places[:-1]])
        is_last = np.diff(draw, append=-1) != 0
        return draw, start, np.where(is_last, len(self.places) - 1, np.roll(start, -1))


def piece_sums(design: Design, rows: Equations, starts: np.ndarray) -> np.ndarray:
    """Return the statistics of each run. Those of several runs add up."""
    if design.is_tally:
        return np.add.reduceat(np.stack(tallied(design, rows), 1), starts)
    return run_sums(design, rows, starts)


def log_evidence(design: Design, sums: np.ndarray) -> np.ndarray:
    """Return the log marginal likelihood of each group, less terms of single rows."""
    if not design.is_tally:
        fit, prior = belief(design, sums), design.sd / design.noise[:, None]
        terms = gammaln(fit.shape) - gammaln(design.shape) - fit.shape * np.log(fit.rate)
        terms += design.shape * np.log(design.shape * design.noise**2)
        return np.sum(terms - np.linalg.slogdet(fit.precision * prior[..., None] ** 2)[1] / 2, -1)
    shape, rate = _tally_belief(design, sums)
    if design.kind == "counts":
        return np.sum(gammaln(shape) - shape * np.log(rate) - np.log(design.loc), (1, 2))
    totals = gammaln(shape.sum(-1)) - gammaln(design.loc.sum(-1))
    return np.sum(gammaln(shape) - gammaln(design.loc), (1, 2)) - totals.sum(1)


def natural_parameters(design: Design, sums: np.ndarray) -> np.ndarray:
    """Return what to multiply any rows' sums by, for their log likelihood at each group's atom."""
    if design.is_tally:
        atom = np.divide(*_tally_belief(design, sums))
        return np.stack([np.log(atom), -atom * (design.kind == "counts")], 1)
    fit = belief(design, sums)
    line = np.concatenate([design.loc - fit.mean, np.ones_like(fit.rate)[..., None]], -1)
    rest = np.zeros_like(line)
    rest[..., 0], rest[..., 1] = np.log(fit.variance), 1 / fit.variance
    squares = line[..., None] * (line / fit.variance[..., None] / 2)[..., None, :]
    return -np.concatenate([squares, rest[..., None, :]], -2)


def shocks_given(
    design: Design, rows: Equations, sums: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Return each value's standardised residual in its group, or NaN if it is missing."""
    if design.is_tally:
        count, exposure = (x[..., 0] for x in tallied(design, rows))
        expected = exposure * np.divide(*_tally_belief(design, sums))[group, :, 0]
        return (count - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
    fit, weight = belief(design, sums), np.where(rows.weight > 0, rows.weight, np.nan)
    return (rows.y - np.sum(rows.x * fit.mean[group], -1)) * np.sqrt(weight / fit.variance[group])


def atoms_given(rng: np.random.Generator, design: Design, sums: np.ndarray) -> np.ndarray:
    """Draw an atom for each group. Atoms have an axis of columns."""
    if not design.is_tally:
        return belief(design, sums).draw(rng)
    shape, rate = _tally_belief(design, sums)
    masses = rng.gamma(shape) + 1e-300
    return masses / (rate if design.kind == "counts" else masses.sum(-1, keepdims=True))


def _tally_belief(design: Design, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes of the Gamma or Dirichlet posterior, and what makes them its mean."""
    count, exposure = np.moveaxis(np.maximum(sums, 0), 1, 0)
    if design.kind == "counts":
        return 1 + count, 1 / design.loc + exposure
    return design.loc + count, np.sum(design.loc + count, -1, keepdims=True)
