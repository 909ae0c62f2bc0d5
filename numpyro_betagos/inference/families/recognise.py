"""Recognising a conjugate family in a model."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.families.columns import Columns, joined
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.families.mixture import Mixture
from numpyro_betagos.inference.bases.measure import MIXTURES, parts, unwrapped
from numpyro_betagos.inference.families import chances, means, means_and_variances, rates, variances
from numpyro_betagos.inference.families.reading import Reading
from numpyro_betagos.inference.families.rule import Rule, Shapes
from numpyro_betagos.inference.structure.conjugacy import Forms
from numpyro_betagos.inference.structure.factorise import Shares, Structure

# The bases in one entry share their statistics, so they can be mixed. The first that fits is used.
_FAMILIES: list[dict[type, Rule]] = [
    means.LEVELS,
    means.COEFFICIENTS,
    means_and_variances.RULES,
    variances.RULES,
    rates.RULES,
    chances.BINARY,
    chances.CATEGORICAL,
]


class Conjugate(NamedTuple):
    """A family for each sequence, the data, and the map from its atoms to the base's."""

    family: Family
    data: Summary
    as_atoms: Callable[[Array], Array] = lambda atoms: atoms


class Recognised(NamedTuple):
    """A conjugate model: ``read`` takes the shares of ``structure``, the atoms and the lengths."""

    structure: Structure
    read: Callable[[Shares, Array, Array | None], Conjugate]


def recognise(base: Distribution, structure: Structure) -> Recognised | str:
    """Return how to read the family, or else why there is none."""
    # Only exact types count, since a subclass may have another density.
    kinds = {type(leaf) for leaf in _leaves(base)}
    found: Recognised | str = "the base has no conjugate family, and is no mixture within one"
    for rules in _FAMILIES:
        if isinstance(found, str) and kinds <= rules.keys() and kinds != {dist.Delta}:
            found = _match(base, structure, rules)
    return found


def _leaves(base: Distribution) -> list[Distribution]:
    whole = unwrapped(base)
    return list(map(unwrapped, parts(whole))) if type(whole) in MIXTURES else [whole]


def _match(base: Distribution, structure: Structure, rules: dict[type, Rule]) -> Recognised | str:
    whole, leaves, event = unwrapped(base), _leaves(base), tuple(base.event_shape)
    rule = rules[type(leaves[0])]
    # The axes of `event` before those of one draw are independent columns.
    takes_vectors = [rule.by_component or type(leaf) is dist.Normal for leaf in leaves]
    own = event if whole is leaves[0] and all(takes_vectors) else tuple(whole.event_shape)
    columns = event[: len(event) - len(own)]
    if any(
        leaf.event_shape != own
        for leaf, flag in zip(leaves, takes_vectors, strict=True)
        if not flag
    ):
        return "the parts of the base's mixture have independent components"

    axes = event if rule.by_component else columns
    grouped = structure.regrouped(structure.shape + axes) if math.prod(axes) > 1 else structure
    if grouped.tangled:
        return "a term involves several independent components of the atom"
    if site := _misfit(structure, rule, () if rule.by_component else own):
        return f"site '{site}' {rule.otherwise}"
    if rule.most and math.prod(own) > rule.most:
        return f"the atom has more than {rule.most} components"
    family = partial(_family, whole, rules, Shapes(structure.shape[:-1] + columns, own))
    return Recognised(grouped, partial(_read, family, rule, len(columns), own))


def is_gaussian(structure: Structure) -> bool:
    """Whether the log likelihood is quadratic in scalar atoms, and curves downwards."""
    return _misfit(structure, means.LEVELS[dist.Normal], ()) is None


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
