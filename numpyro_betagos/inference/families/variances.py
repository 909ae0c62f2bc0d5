"""Inverse-Gamma atoms ``v``, under a likelihood ``v**-count * exp(-misfit / v)``.

In ``1 / v`` that is a Gamma rate under a Poisson count, so the arithmetic is that family's.
"""

from fractions import Fraction

import jax.numpy as jnp
import numpyro.distributions as dist

from numpyro_betagos.gibbs.families.counts import GammaPoisson
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.inference.families import rates
from numpyro_betagos.inference.families.reading import Reading
from numpyro_betagos.inference.families.rule import ALL_SCALES, Rule, Shapes
from numpyro_betagos.inference.structure.conjugacy import Term


def _family(base: dist.InverseGamma, shapes: Shapes) -> GammaPoisson:
    return GammaPoisson(shapes.vector(base.concentration), shapes.vector(base.rate))


def _summarise(family: GammaPoisson, given: Reading) -> Summary:
    return rates.summarise(family, given._replace(shares=lambda x: given.shares(1 / x)))


RULES = {
    dist.InverseGamma: Rule(
        _family,
        _summarise,
        ALL_SCALES,
        (Term("log"), Term("one", Fraction(-1))),
        "is not like Gaussian noise whose variance is a multiple of the atom",
        by_component=True,
        as_atoms=jnp.reciprocal,
    )
}
