"""Beta and Dirichlet atoms ``p``, under a likelihood ``prod(p**count)``."""

import jax.numpy as jnp
import numpyro.distributions as dist

from numpyro_betagos.gibbs.families.counts import DirichletCategorical
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.inference.families.reading import FAR, Reading, by_component, by_log
from numpyro_betagos.inference.families.rule import ALL_SCALES, Rule, Shapes
from numpyro_betagos.inference.structure.conjugacy import Term


def _beta(base: dist.Beta, shapes: Shapes) -> DirichletCategorical:
    both = [shapes.vector(base.concentration1), shapes.vector(base.concentration0)]
    return DirichletCategorical(jnp.concatenate(both, -1))


def _dirichlet(base: dist.Dirichlet, shapes: Shapes) -> DirichletCategorical:
    return DirichletCategorical(shapes.vector(base.concentration))


def _successes(family: DirichletCategorical, given: Reading) -> Summary:
    low, middle = (by_log(given.shares, given.mu, value) for value in (1 / FAR, 0.5))
    counts = jnp.concatenate([low + (low - middle) / FAR, low - middle], -1)
    return family.summarise(given.folded(counts))


def _categories(family: DirichletCategorical, given: Reading) -> Summary:
    half = jnp.full_like(given.mu, 0.5)
    return family.summarise(given.folded(by_component(given.shares)(half)[..., 0, :] / 2))


BINARY = {
    dist.Beta: Rule(
        _beta,
        _successes,
        ALL_SCALES,
        (Term("log"), Term("log_rest")),
        "is not like a binomial count whose chance is the atom",
        is_share=True,
        as_atoms=lambda atoms: jnp.minimum(atoms[..., :1], 1 - jnp.finfo(atoms.dtype).epsneg),
    )
}
CATEGORICAL = {
    dist.Dirichlet: Rule(
        _dirichlet,
        _categories,
        ALL_SCALES,
        (Term("log"),),
        "is not like a multinomial count whose chances are the atom",
        is_share=True,
    )
}
