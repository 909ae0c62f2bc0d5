"""A design as one of the sampler's conjugate families, with the summaries of its rows.

Use double precision with them: a regression on time or on lags is too ill-conditioned for less.
"""

import numpy as np
from scipy.special import gammaln

from numpyro_betagos.gibbs.families.columns import Columns
from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.regression import Regression
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.least_squares import vectors
from numpyro_betagos.regression.readings import Readings


def family(design: Design) -> Columns:
    """Return the base, with an axis of columns in all its parameters."""
    if design.is_tally and design.kind == "counts":
        return Columns(GammaPoisson._make([np.ones_like(design.loc), 1 / design.loc]))
    if design.is_tally:
        return Columns(DirichletCategorical._make([design.loc]))
    widest, shape = design.sd / design.noise[:, None], np.full_like(design.noise, design.shape)
    precision = np.eye(widest.shape[1]) / widest[..., None] ** 2
    return Columns(
        Regression._make([design.loc, precision, widest, (shape, shape * design.noise**2)])
    )


def summarise(design: Design, rows: Equations) -> tuple[Summary, np.ndarray]:
    """Return the rows' summaries, and their log densities at their origins in the data's units."""
    *parts, log_fit = (_tally if design.is_tally else _regression)(design, rows)
    return Summary._make(x.reshape(len(x), -1) for x in parts), log_fit.sum(1)


def tallied(design: Design, rows: Equations) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts of each component, and their exposures: ``(n, columns, components)``.

    Counts of dispersion ``d`` say as much as ``1 / d`` of them would, which is a quasi-likelihood.
    """
    y, size, dispersion = rows.y[..., None], rows.weight[..., None], design.dispersion[:, None]
    if design.kind == "categories":
        count = size * (y == np.arange(design.loc.shape[1]))
    else:
        count = y if design.kind == "counts" else np.concatenate([y, size - y], -1)
    return count / dispersion, np.broadcast_to(size / dispersion, count.shape)


def level(design: Design, atoms: np.ndarray, data: Readings) -> np.ndarray:
    """Return the levels of ``(..., n, width)`` atoms, without the seasons and the covariates."""
    each = atoms.reshape(*atoms.shape[:-1], len(design.unit), -1)
    if design.is_tally:
        return atoms if design.kind == "categories" else each[..., 0]
    line = np.sum(design.level_columns(data) * each[..., :-1], -1)
    return design.restored(line + design.offset(data, design.terms[2]))


def _regression(design: Design, rows: Equations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row's origin is the likeliest atom that fits it exactly, with the usual noise."""
    own, precision = vectors(design, rows), design.noise**-2
    x, (error, half_count, half_square) = own[..., :-3], np.moveaxis(own[..., -3:], -1, 0)
    pull = x * design.sd**2
    shift = pull * (error / np.where(half_count > 0, np.sum(pull * x, -1), 1))[..., None]
    origin = np.dstack([design.loc + shift, precision + 0 * error])
    row, column = np.tril_indices(x.shape[-1])
    sums = np.dstack([x[..., row] * x[..., column], 0 * x, half_count, half_square])
    weight = np.where(half_count > 0, rows.weight, 1)
    scale = np.log(precision * weight / (2 * np.pi)) + 2 * rows.log_scale
    return origin, sums, half_count * scale - precision * half_square


def _tally(design: Design, rows: Equations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, exposure = tallied(design, rows)
    if design.kind == "counts":
        origin = (1 + count) / (1 / design.loc + exposure)
        sums = np.dstack([exposure, count - origin * exposure])
        whole = -origin * exposure + count * np.log(np.where(exposure > 0, exposure, 1))
    else:
        origin = (design.loc + count) / (design.loc + count).sum(-1, keepdims=True)
        sums, whole = count, gammaln(exposure + 1) / count.shape[-1]
    return origin, sums, np.sum(count * np.log(origin) - gammaln(count + 1) + whole, -1)
