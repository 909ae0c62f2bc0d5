"""The additive statistics of the runs of many draws, for a regression or a tally, in NumPy."""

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
    count, exposure = np.moveaxis(np.maximum(sums, 0), 1, 0)
    if design.kind == "counts":
        terms = gammaln(1 + count) - (1 + count) * np.log(1 / design.loc + exposure)
        return np.sum(terms - np.log(design.loc), (1, 2))
    shape = design.loc + count
    totals = gammaln(shape.sum(-1)) - gammaln(design.loc.sum(-1))
    return np.sum(gammaln(shape) - gammaln(design.loc), (1, 2)) - totals.sum(1)


def atoms_given(rng: np.random.Generator, design: Design, sums: np.ndarray) -> np.ndarray:
    """Draw an atom for each group. Atoms have an axis of columns."""
    if not design.is_tally:
        return belief(design, sums).draw(rng, np.arange(len(sums)))
    count, exposure = np.moveaxis(np.maximum(sums, 0), 1, 0)
    if design.kind == "counts":
        return rng.gamma(1 + count) / (1 / design.loc + exposure)
    masses = rng.gamma(design.loc + count) + 1e-300
    return masses / masses.sum(-1, keepdims=True)
