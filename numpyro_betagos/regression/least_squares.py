"""The posterior of the regression in each of many groups of rows, in NumPy."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.regression.design import Design, Equations

_FEW_RUNS = 64  # for which a matrix product each is quicker than one pass for all


class Beliefs(NamedTuple):
    """Normal-Inverse-Gamma laws. The first axes are ``(groups, columns)``."""

    mean: np.ndarray
    precision: np.ndarray
    shape: np.ndarray
    rate: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.rate / self.shape

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return an atom for each group: the coefficients, and then the variance."""
        variance = (self.rate / rng.gamma(self.shape))[..., None]
        root = np.linalg.inv(np.linalg.cholesky(self.precision))
        white = rng.standard_normal((root.shape[-1], *self.rate.shape))
        error = np.einsum("gckd,kgc->gcd", root, white)
        return np.concatenate([self.mean + np.sqrt(variance) * error, variance], -1)


def products(left: np.ndarray, right: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum the outer products of ``(n, columns, k)`` vectors over each run."""
    if len(starts) > _FEW_RUNS:
        each = (np.add.reduceat(x[..., None] * right, starts) for x in np.moveaxis(left, -1, 0))
        return np.stack(list(each), -2)
    pairs = zip(np.split(left, starts[1:]), np.split(right, starts[1:]), strict=True)
    return np.array([a.transpose(1, 2, 0) @ b.swapaxes(0, 1) for a, b in pairs])


def vectors(design: Design, rows: Equations) -> np.ndarray:
    """Return each row's regressors and its distance from the base's mean, times the root of its
    weight; then half its count, and half its square of rounding. All are tempered."""
    weight, count = rows.weight / design.temper, (rows.weight > 0) / design.temper
    error = rows.y - np.einsum("ncd,cd->nc", rows.x, design.loc)
    scaled = np.concatenate([rows.x, error[..., None]], -1) * np.sqrt(weight)[..., None]
    return np.concatenate([scaled, np.stack([count, weight * rows.square], -1) / 2], -1)


def run_sums(design: Design, rows: Equations, starts: np.ndarray) -> np.ndarray:
    """Return statistics of each run that add up: a square matrix, and a row for the rest."""
    own = vectors(design, rows)
    gram = products(own[..., :-2], own[..., :-2], starts)
    rest = np.zeros_like(gram[..., :1, :])
    rest[..., 0, :2] = np.add.reduceat(own[..., -2:], starts)
    return np.concatenate([gram, rest], -2)


def belief(design: Design, sums: np.ndarray) -> Beliefs:
    """Return the posterior of each group, given its :func:`run_sums`."""
    size, pull = sums.shape[-1] - 1, sums[..., :-2, -1]
    prior = (design.noise[:, None] / design.sd) ** 2
    gram = sums[..., :size, :size]
    precision = gram + np.eye(size) * (prior[..., None] + 1e-14 * gram)
    shift = np.linalg.solve(precision, pull[..., None])[..., 0]
    misfit = np.maximum(sums[..., size, size] - np.sum(shift * pull, -1), 0)
    rate = design.shape * design.noise**2 + misfit / 2 + sums[..., -1, 1]
    return Beliefs(design.loc + shift, precision, design.shape + sums[..., -1, 0], rate)


def coefficients(design: Design, rows: Equations, starts: np.ndarray) -> np.ndarray:
    """Return for each row the posterior mean of its run's coefficients."""
    return belief(design, run_sums(design, rows, starts)).mean[run_of(starts, len(rows.y))]


def run_of(starts: np.ndarray, length: int) -> np.ndarray:
    """Return the number of each row's run."""
    return np.repeat(np.arange(len(starts)), np.diff(starts, append=length))


def residuals(rows: Equations, fitted: np.ndarray) -> np.ndarray:
    """Return the shocks in units of weight one, given each row's coefficients."""
    return (rows.y - np.einsum("ncd,ncd->nc", rows.x, fitted)) * np.sqrt(rows.weight)
