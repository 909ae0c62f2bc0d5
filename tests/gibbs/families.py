"""Each family with some data, and its marginal likelihood in textbook form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.mixture import Mixture
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.families.regression import Regression


class Case(NamedTuple):
    """A family, the summaries of its data, and functions of a mask of some observations."""

    family: object
    data: object
    log_marginal: object
    mean_atom: object

    def log_evidence(self, ids):
        ids = np.append(ids, np.full(len(self.data.sums) - len(ids), -1))
        return sum(self.log_marginal(ids == k) for k in range(ids.max() + 1))


def normal(y, precision, loc, scale):
    def posterior(rows):
        known = precision[rows].sum(0) + scale**-2
        return known, ((precision * y)[rows].sum(0) + loc / scale**2) / known

    def log_marginal(rows):
        known, mean = posterior(rows)
        misfit = (precision * (y - mean) ** 2)[rows].sum(0) + ((mean - loc) / scale) ** 2
        return -np.sum(misfit + np.log(known * scale**2)) / 2

    family = Normal(jnp.array(loc, float, ndmin=1), jnp.array(scale, float, ndmin=1))
    data = Normal.summarise(jnp.asarray(y), jnp.asarray(precision))
    return Case(family, data, log_marginal, lambda rows: posterior(rows)[1])


def poisson(count, exposure, shape, rate):
    def log_marginal(rows):
        a, b = shape + count[rows].sum(), rate + exposure[rows].sum()
        return special.gammaln(a) - a * np.log(b) - special.gammaln(shape) + shape * np.log(rate)

    def mean(rows):
        return np.array([(shape + count[rows].sum()) / (rate + exposure[rows].sum())])

    family = GammaPoisson(jnp.array([shape]), jnp.array([rate]))
    data = family.summarise(jnp.asarray(count[:, None], float), jnp.asarray(exposure[:, None]))
    return Case(family, data, log_marginal, mean)


def categorical(count, concentration):
    def log_beta(shape):
        return special.gammaln(shape).sum() - special.gammaln(shape.sum())

    family = DirichletCategorical(jnp.asarray(concentration))
    return Case(
        family,
        family.summarise(jnp.asarray(count, float)),
        lambda rows: log_beta(concentration + count[rows].sum(0)) - log_beta(concentration),
        lambda rows: stats.dirichlet.mean(concentration + count[rows].sum(0)),
    )


def regression(y, x, weight, loc, precision, noise=None):
    def posterior(rows):
        known = precision + (x.T * weight * rows) @ x
        mean = np.linalg.solve(known, precision @ loc + (x.T * weight * rows) @ y)
        misfit = (weight * rows) @ (y - x @ mean) ** 2 + (mean - loc) @ precision @ (mean - loc)
        return known, mean, np.sum(weight[rows] > 0) / 2, misfit / 2

    def log_marginal(rows):
        known, _, count, misfit = posterior(rows)
        volume = (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(known)[1]) / 2
        if noise is None:
            return volume - misfit
        a, b = noise
        gammas = special.gammaln(a + count) - special.gammaln(a)
        return volume + gammas + a * np.log(b) - (a + count) * np.log(b + misfit)

    def mean_atom(rows):
        _, mean, count, misfit = posterior(rows)
        return np.append(mean, (noise[1] + misfit) / (noise[0] + count - 1)) if noise else mean

    family = Regression.of(jnp.asarray(loc), jnp.asarray(precision), noise)
    origin = loc + x * ((y - x @ loc) / (x**2).sum(1))[:, None]
    sums = [weight[:, None, None] * x[:, :, None] * x[:, None], 0 * x]
    if noise:
        origin, sums = np.column_stack([origin, 1 + 0 * y]), [*sums, (weight > 0) / 2, 0 * y]
    return Case(
        family, family.summarise(*map(jnp.asarray, (origin, *sums))), log_marginal, mean_atom
    )


def mixture(weights, *cases):
    """Cases with the same data and different bases."""

    def log_parts(rows):
        return np.log(weights) + [case.log_marginal(rows) for case in cases]

    def mean_atom(rows):
        return special.softmax(log_parts(rows)) @ [case.mean_atom(rows) for case in cases]

    parts = jax.tree.map(lambda *x: jnp.stack(x), *(case.family for case in cases))
    family = Mixture.of(jnp.log(jnp.array(weights)), parts)
    return Case(family, cases[0].data, lambda rows: special.logsumexp(log_parts(rows)), mean_atom)


# Five observations, of which the third is missing, and two that would mislead if they counted.
_Y = np.array([0.3, 1.1, 0.0, 2.2, 1.9, 9.0, 9.0])
_WEIGHT = np.array([4.0, 2.0, 0.0, 6.0, 3.0, 50.0, 50.0])
_X = np.column_stack([np.ones(7), [0.5, -1.0, 0.2, 1.5, 0.1, 1.0, 1.0], np.arange(7) / 4])
_COUNTS = np.array([[3, 0, 1], [1, 1, 0], [0, 0, 0], [0, 2, 2], [0, 1, 0], [0, 0, 50], [0, 0, 50]])
_PRECISION = np.array([[1.0, 0.4, 0.1], [0.4, 2.0, -0.3], [0.1, -0.3, 0.8]])
SMALL = {
    "normal": lambda: normal(_Y[:, None], _WEIGHT[:, None], 0.8, 1.5),
    "panel": lambda: normal(
        np.column_stack([_Y, _X[:, 1]]), np.outer(_WEIGHT, [0.5, 0.2]), np.array([0.8, 0]), 1.5
    ),
    "poisson": lambda: poisson(np.array([0, 3, 0, 11, 4, 90, 90]), _WEIGHT / 3, 0.6, 0.3),
    "binomial": lambda: categorical(_COUNTS[:, :2], np.array([0.5, 1.5])),
    "categorical": lambda: categorical(_COUNTS, np.array([0.5, 1.5, 1.0])),
    "regression": lambda: regression(_Y, _X, _WEIGHT, np.array([0.5, 0, -0.2]), _PRECISION),
    "own variance": lambda: regression(
        _Y, _X[:, :2], _WEIGHT, np.array([0.5, 0]), _PRECISION[:2, :2], (4.0, 2.0)
    ),
    "mixture": lambda: mixture(
        [0.3, 0.7], *(normal(_Y[:, None], _WEIGHT[:, None], *base) for base in [(1, 0.2), (0, 1.5)])
    ),
}
