"""Gamma atoms ``x``, under a likelihood ``x**count * exp(-x * exposure)``."""

from fractions import Fraction

import jax.numpy as jnp
import numpyro.distributions as dist

from numpyro_betagos.gibbs.families.counts import GammaPoisson
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.inference.families.reading import FAR, Reading, by_log
from numpyro_betagos.inference.families.rule import ALL_SCALES, Rule, Shapes
from numpyro_betagos.inference.structure.conjugacy import Term


def _family(base: dist.Distribution, shapes: Shapes) -> GammaPoisson:
    shape = base.concentration if type(base) is dist.Gamma else jnp.ones(())
    return GammaPoisson(shapes.vector(shape), shapes.vector(base.rate))


def summarise(family: GammaPoisson, given: Reading) -> Summary:
    # The derivative by the log rate is count - exposure * rate.
    low, high = (by_log(given.shares, given.mu, value) for value in (1 / FAR, FAR))
    exposure = (low - high) / FAR
    return family.summarise(given.folded(low + exposure / FAR), given.folded(exposure))


_RULE = Rule(
    _family,
    summarise,
    ALL_SCALES,
    (Term("log"), Term("one", Fraction(1))),
    "is not like a Poisson count whose rate is a multiple of the atom",
    by_component=True,
)
RULES = dict.fromkeys((dist.Gamma, dist.Exponential), _RULE)
