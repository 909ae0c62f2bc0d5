"""``NormalInverseGamma`` atoms, which give a Gaussian likelihood its mean and its variance."""

from fractions import Fraction

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.regression import MOST_COEFFICIENTS, Regression
from numpyro_betagos.inference.families.reading import FAR, Reading, by_log, expansion
from numpyro_betagos.inference.families.rule import LAST_IS_SCALE, Rule, Shapes
from numpyro_betagos.inference.structure.conjugacy import Term
from numpyro_betagos.process.bases import NormalInverseGamma, RegressionBase


def _family(base: NormalInverseGamma, shapes: Shapes) -> Regression:
    loc, count = (shapes.broadcast(part, shapes.event[0] - 1) for part in base.coefficients)
    noise = shapes.broadcast(base.concentration), shapes.broadcast(base.rate)
    return Regression.of(loc, count[..., None] * jnp.eye(loc.shape[-1]), noise)


def _summarise(family: Regression, given: Reading) -> Summary:
    assert family.noise
    mean, (shape, rate) = given.mu[..., :-1], (part[..., None] for part in family.noise)
    unit = jnp.broadcast_to(rate, given.mu[..., -1:].shape)

    def at(mean: Array, variance: Array) -> Array:
        return given.shares(jnp.concatenate([mean, variance], -1))

    curvature, slope = expansion(lambda mean: unit * at(mean, unit), mean)
    # The derivative by the log variance is misfit / variance - count.
    low, high = (by_log(lambda x: at(mean, unit * x), unit, x) for x in (1 / FAR, FAR))
    misfit = jnp.maximum((low - high) / FAR, 0)
    count, misfit = given.folded(misfit / FAR - high), given.folded(unit * misfit)
    origin = jnp.concatenate([mean, (shape + count) / (rate + misfit)], -1)
    sums = given.folded(curvature), given.folded(slope), count[..., 0], misfit[..., 0]
    return family.summarise(origin, *sums)


_RULE = Rule(
    _family,
    _summarise,
    LAST_IS_SCALE,
    (Term("square", Fraction(-1), -1), Term("one", Fraction(-1), -1), Term("log")),
    "is not Gaussian with a mean linear in the atom's coefficients, and a variance that is a "
    "multiple of its variance",
    most=MOST_COEFFICIENTS + 1,
)
RULES = dict.fromkeys((NormalInverseGamma, RegressionBase), _RULE)
