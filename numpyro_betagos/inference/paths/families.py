"""Recognising a conjugate family in a model. ``RULES`` has an entry for each kind of base."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.families.columns import Columns, joined
from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.families.mixture import Mixture
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.families.regression import MOST_COEFFICIENTS, Regression
from numpyro_betagos.inference.bases.measure import MIXTURES, parts, unwrapped
from numpyro_betagos.inference.paths import statistics
from numpyro_betagos.inference.paths.statistics import Reading
from numpyro_betagos.inference.structure.conjugacy import Forms, Term
from numpyro_betagos.inference.structure.factorise import Shares, Structure
from numpyro_betagos.process.bases import NormalInverseGamma, RegressionBase

_GAUSSIAN = "is not Gaussian with a mean linear in the atom"
_SQUARE = Term("square", sign=-1)


class Conjugate(NamedTuple):
    """A family for each sequence, the data, and the map from its atoms to the base's."""

    family: Family
    data: Summary
    as_atoms: Callable[[Array], Array] = lambda atoms: atoms


class Recognised(NamedTuple):
    """A conjugate model: ``read`` takes the shares of ``structure``, the atoms and the lengths."""

    structure: Structure
    read: Callable[[Shares, Array, Array | None], Conjugate]


class Shapes(NamedTuple):
    """The axes before a base's own, and those of one of its draws."""

    lead: tuple[int, ...]
    event: tuple[int, ...]

    def vector(self, parameter: Array) -> Array:
        """Return a parameter that has a value for each component of a draw."""
        return self.broadcast(parameter, *self.event).reshape(*self.lead, -1)

    def broadcast(self, parameter: Array, *own: int) -> Array:
        return jnp.broadcast_to(parameter, self.lead + own).astype(float)


class Rule(NamedTuple):
    """When a base is conjugate, and how to make its family.

    Attributes:
        family: Makes it from the base's parameters.
        summarise: Reads the statistics off the likelihood, given the family.
        scales: Which components of an atom are positive: all, none, or the last.
        terms: The kinds of term that the log likelihood may have.
        otherwise: What to say of a site that has others.
        is_share: Whether the scales lie below one.
        by_component: Whether no term may involve two components.
        as_atoms: Maps the family's atoms to the base's.
    """

    family: Callable[[Distribution, Shapes], Family]
    summarise: Callable[..., Summary]
    scales: slice
    terms: tuple[Term, ...]
    otherwise: str
    is_share: bool = False
    by_component: bool = False
    as_atoms: Callable[[Array], Array] = lambda atoms: atoms


def recognise(base: Distribution, structure: Structure) -> Recognised | str:
    """Return how to read the family, or else why there is none."""
    whole, event = unwrapped(base), tuple(base.event_shape)
    leaves = list(map(unwrapped, parts(whole))) if type(whole) in MIXTURES else [whole]
    # Only exact types count, since a subclass may have another density.
    kinds = {type(leaf) for leaf in leaves}
    rules = next((rules for rules in RULES if kinds <= rules.keys()), None)
    if rules is None or kinds == {dist.Delta}:
        return (
            "the base is not Normal, NormalInverseGamma, Gamma, Beta or Dirichlet, nor a mixture "
            "of one of those"
        )
    rule = rules[type(leaves[0])]
    # The axes of `event` before those of a draw are independent columns.
    own = event if whole is leaves[0] and kinds <= _COMPONENTWISE else tuple(whole.event_shape)
    columns = event[: len(event) - len(own)]
    if any(leaf.event_shape != own and type(leaf) not in _COMPONENTWISE for leaf in leaves):
        return "the parts of the base's mixture have independent components"

    grouped = structure.regrouped(structure.shape + columns) if columns else structure
    if grouped.tangled:
        return "a term involves several columns of the atom"
    if site := _misfit(structure, rule, own):
        return f"site '{site}' {rule.otherwise}"
    apart = grouped.regrouped(structure.shape + event) if math.prod(own) > 1 else grouped
    if rule.by_component and apart.tangled:
        tied = _REGRESSION if rules is _NORMAL and dist.Delta not in kinds else None
        if tied is None:
            return "a term involves several components of the atom"
        rules, rule = tied, tied[dist.Normal]
    if rule.summarise is statistics.squares and math.prod(own) > MOST_COEFFICIENTS:
        return _TOO_MANY
    if rule.summarise is statistics.scaled_squares and math.prod(own) > MOST_COEFFICIENTS + 1:
        return _TOO_MANY

    lead = Shapes(structure.shape[:-1] + columns, own)
    read = partial(_read, partial(_family, whole, rules, lead), rule, len(columns), own)
    return Recognised(apart if rule.by_component else grouped, read)


def is_gaussian(structure: Structure) -> bool:
    """Whether the log likelihood is quadratic in scalar atoms, and curves downwards."""
    return _misfit(structure, _SQUARES, ()) is None


def _misfit(structure: Structure, rule: Rule, event: tuple[int, ...]) -> str | None:
    scales = np.zeros(math.prod(event), bool)
    scales[rule.scales] = True
    forms = Forms(structure.program, scales.reshape(event), rule.is_share)
    fits = {site: forms.consists_of(node, rule.terms) for site, node in structure.results.items()}
    return next((site for site in fits if not fits[site]), None)


def _family(base: Distribution, rules: dict[type, Rule], shapes: Shapes) -> Family:
    def of(part: Distribution, shapes: Shapes) -> Family:
        return rules[type(unwrapped(part))].family(unwrapped(part), shapes)

    if type(base) not in MIXTURES:
        return of(base, shapes)
    log_weight = shapes.broadcast(base.mixing_distribution.logits, base.mixture_size)
    if type(base) is dist.MixtureSameFamily:
        return Mixture.of(log_weight, of(parts(base)[0], shapes._replace(lead=log_weight.shape)))
    each = [of(part, shapes) for part in parts(base)]
    return Mixture.of(log_weight, jax.tree.map(lambda *x: jnp.stack(x, len(shapes.lead)), *each))


def _read(
    make: Callable[[], Family],
    rule: Rule,
    column_axes: int,
    event: tuple[int, ...],
    shares: Shares,
    mu: Array,
    lengths: Array | None,
) -> Conjugate:
    family, lead = make(), mu.shape[: mu.ndim - len(event)]
    axis = len(lead) - column_axes - 1

    def of_vectors(at: Array) -> Array:
        return shares(at.reshape(mu.shape)).reshape(*lead, -1)

    first = family.first if isinstance(family, Mixture) else family
    by_position = jax.tree.map(lambda parameter: jnp.expand_dims(parameter, axis), first)
    data = rule.summarise(by_position, Reading(of_vectors, mu.reshape(*lead, -1), axis, lengths))
    if not column_axes:
        return Conjugate(family, data, rule.as_atoms)

    count = math.prod(lead[axis + 1 :])
    each = jax.tree.map(lambda x: x.reshape(*lead[:axis], count, *x.shape[len(lead) - 1 :]), family)
    return Conjugate(
        Columns(each),
        Summary(*(part.reshape(*lead[: axis + 1], -1) for part in data)),
        lambda atoms: joined(rule.as_atoms(atoms.reshape(*atoms.shape[:-1], count, -1))),
    )


def _normal(base: Distribution, shapes: Shapes) -> Normal:
    return Normal(shapes.vector(base.loc), shapes.vector(base.scale))


def _point(base: Distribution, shapes: Shapes) -> Normal:
    return Normal(shapes.vector(base.v), shapes.vector(jnp.zeros(())))


def _regression(base: Distribution, shapes: Shapes) -> Regression:
    size = math.prod(shapes.event)
    if type(base) is dist.Normal:
        precision = jnp.eye(size) / shapes.vector(base.scale)[..., None] ** 2
    else:
        precision = shapes.broadcast(base.precision_matrix, size, size)
    return Regression.of(shapes.vector(base.loc), precision)


def _regression_and_variance(base: Distribution, shapes: Shapes) -> Regression:
    loc, count = (shapes.broadcast(part, shapes.event[0] - 1) for part in base.coefficients)
    noise = shapes.broadcast(base.concentration), shapes.broadcast(base.rate)
    return Regression.of(loc, count[..., None] * jnp.eye(loc.shape[-1]), noise)


def _gamma(base: Distribution, shapes: Shapes) -> GammaPoisson:
    shape = base.concentration if type(base) is dist.Gamma else jnp.ones(())
    return GammaPoisson(shapes.vector(shape), shapes.vector(base.rate))


def _beta(base: Distribution, shapes: Shapes) -> DirichletCategorical:
    both = [shapes.vector(base.concentration1), shapes.vector(base.concentration0)]
    return DirichletCategorical(jnp.concatenate(both, -1))


def _dirichlet(base: Distribution, shapes: Shapes) -> DirichletCategorical:
    return DirichletCategorical(shapes.vector(base.concentration))


_NONE, _ALL, _LAST = slice(0), slice(None), slice(-1, None)
_TOO_MANY = f"the atom has more than {MOST_COEFFICIENTS} coefficients"
_COMPONENTWISE = {dist.Normal, dist.Gamma, dist.Exponential, dist.Delta}
_LEVELS = Rule(_normal, statistics.levels, _NONE, (_SQUARE,), _GAUSSIAN, by_component=True)
_SQUARES = Rule(_regression, statistics.squares, _NONE, (_SQUARE,), _GAUSSIAN)
_SCALED_SQUARES = Rule(
    _regression_and_variance,
    statistics.scaled_squares,
    _LAST,
    (Term("square", Fraction(-1), -1), Term("one", Fraction(-1), -1), Term("log")),
    f"{_GAUSSIAN}'s coefficients, and a variance that is a multiple of its variance",
)
_RATES = Rule(
    _gamma,
    statistics.rates,
    _ALL,
    (Term("log"), Term("one", Fraction(1))),
    "is not like a Poisson count whose rate is a multiple of the atom",
    by_component=True,
)
_CHANCES = Rule(
    _beta,
    statistics.chances,
    _ALL,
    (Term("log"), Term("log_rest")),
    "is not like a binomial count whose chance is the atom",
    is_share=True,
    as_atoms=lambda atoms: jnp.minimum(atoms[..., :1], 1 - jnp.finfo(atoms.dtype).epsneg),
)
_CATEGORIES = Rule(
    _dirichlet,
    statistics.categories,
    _ALL,
    (Term("log"),),
    "is not like a multinomial count whose chances are the atom",
    is_share=True,
)
_NORMAL = {dist.Normal: _LEVELS, dist.Delta: _LEVELS._replace(family=_point)}
_REGRESSION = dict.fromkeys((dist.Normal, dist.MultivariateNormal), _SQUARES)
# The bases in one entry share their statistics, so they can be mixed.
RULES: list[dict[type, Rule]] = [
    _NORMAL,
    _REGRESSION,
    dict.fromkeys((NormalInverseGamma, RegressionBase), _SCALED_SQUARES),
    dict.fromkeys((dist.Gamma, dist.Exponential), _RATES),
    {dist.Beta: _CHANCES},
    {dist.Dirichlet: _CATEGORIES},
]
