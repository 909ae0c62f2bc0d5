"""Normal atoms, on which the mean of a Gaussian likelihood depends linearly."""

import math

import jax.numpy as jnp
import numpyro.distributions as dist

from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.families.regression import MOST_COEFFICIENTS, Regression
from numpyro_betagos.inference.families.reading import Reading, expansion, quadratics
from numpyro_betagos.inference.families.rule import NO_SCALE, Rule, Shapes
from numpyro_betagos.inference.structure.conjugacy import Term


def _normal(base: dist.Normal, shapes: Shapes) -> Normal:
    return Normal(shapes.vector(base.loc), shapes.vector(base.scale))


def _point(base: dist.Delta, shapes: Shapes) -> Normal:
    return Normal(shapes.vector(base.v), shapes.vector(jnp.zeros(())))


def _regression(base: dist.Distribution, shapes: Shapes) -> Regression:
    size = math.prod(shapes.event)
    if type(base) is dist.Normal:
        precision = jnp.eye(size) / shapes.vector(base.scale)[..., None] ** 2
    else:
        precision = shapes.broadcast(base.precision_matrix, size, size)
    return Regression.of(shapes.vector(base.loc), precision)


def _levels(family: Normal, given: Reading) -> Summary:
    slope, precision = map(given.folded, quadratics(given.shares, given.mu))
    precision = jnp.where(precision > 0, precision, 0)
    return family.summarise(given.mu + slope / precision, precision)


def _squares(family: Regression, given: Reading) -> Summary:
    return family.summarise(given.mu, *map(given.folded, expansion(given.shares, given.mu)))


_GAUSSIAN = NO_SCALE, (Term("square", sign=-1),), "is not Gaussian with a mean linear in the atom"
LEVELS = {
    dist.Normal: Rule(_normal, _levels, *_GAUSSIAN, by_component=True),
    dist.Delta: Rule(_point, _levels, *_GAUSSIAN, by_component=True),
}
COEFFICIENTS = dict.fromkeys(
    (dist.Normal, dist.MultivariateNormal),
    Rule(_regression, _squares, *_GAUSSIAN, most=MOST_COEFFICIENTS),
)
