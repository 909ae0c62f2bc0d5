"""The density of the law that a base's sampler draws from, which may have point masses.

NumPyro's mixtures add a component's density to another's probability, and its wrappers lose track
of supports. That is harmless in a likelihood, but not where atoms are drawn *and* scored. Here a
value that lies on a point mass gets that mass alone, which is a density with respect to one
measure for as long as the masses stay in place.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import ComposeTransform
from numpyro.distributions.util import sum_rightmost

# Only exact types are looked into, since a subclass may have any sampler and density.
_COPIES = (dist.ExpandedDistribution, dist.Independent)
MIXTURES = (dist.MixtureGeneral, dist.MixtureSameFamily)
_HURDLES = (dist.HurdleProbs, dist.HurdleLogits, dist.HurdleGamma, dist.HurdleLogNormal)


class Weight(NamedTuple):
    """A value's log density, and which of its components lie on a point mass."""

    log_prob: Array
    pinned: Array


def parts(base: Distribution) -> list[Distribution]:
    """Return the distributions that ``base`` is put together from."""
    if type(base) in (*_COPIES, dist.TransformedDistribution, dist.FoldedDistribution):
        return [base.base_dist]
    if type(base) is dist.MixtureGeneral:
        return list(base.component_distributions)
    if type(base) is dist.MixtureSameFamily:
        return [base.component_distribution]
    if type(base) in _HURDLES and not base.base_dist.support.is_discrete:
        return [dist.Delta(0.0), base.base_dist]
    return []


def every_part(base: Distribution) -> Iterator[Distribution]:
    """Yield the parts of ``base`` at every depth, each before what holds it."""
    for part in parts(base):
        yield from every_part(part)
    yield base


def has_point_masses(base: Distribution) -> bool:
    return any(_is_points(part) for part in every_part(base) if not parts(part))


def unwrapped(fn: Distribution, *others: type) -> Distribution:
    """Return what ``fn`` holds copies of, looking through these ``others`` wrappers too."""
    while type(fn) in (*_COPIES, *others):
        fn = fn.base_dist
    return fn


def has_independent_components(base: Distribution) -> bool:
    return not unwrapped(base).event_shape


def continuous_support(base: Distribution) -> constraints.Constraint | None:
    """Return a set that holds the continuous part of ``base``, or None if there is none."""
    if not parts(base):
        return None if _is_points(base) else base.support
    inner = [s for s in map(continuous_support, parts(base)) if s is not None]
    if not inner:
        return None
    if isinstance(base, dist.TransformedDistribution):
        return base.support
    if type(base) is dist.Independent:
        return constraints.independent(inner[0], base.reinterpreted_batch_ndims)
    structures = {jax.tree.structure(support) for support in inner}
    is_shared = len(structures) == 1 and not jax.tree.leaves(inner)
    if len(inner) == 1 or is_shared or all(support is inner[0] for support in inner):
        return inner[0]
    return constraints.independent(constraints.real, base.event_dim)


def weigh(base: Distribution, value: Array, may_stray: bool = False) -> Weight:
    """Score ``value``, which with ``may_stray`` can lie outside the support."""
    value = jnp.broadcast_to(value, jnp.broadcast_shapes(jnp.shape(value), base.shape()))
    if type(base) in _COPIES:
        log_prob, pinned = weigh(base.base_dist, value, may_stray)
        return Weight(sum_rightmost(log_prob, base.event_dim - base.base_dist.event_dim), pinned)
    if type(base) is dist.TransformedDistribution:
        return _transformed(base, value)
    if type(base) in (*MIXTURES, *_HURDLES) and parts(base):
        return _mixed(base, value)
    pinned = jnp.full(value.shape, _is_points(base))
    if not may_stray:
        return Weight(supported_log_prob(base, value), pinned)
    inside = base.support(value)
    # The value that stands in keeps NaN out of the gradient.
    value = jnp.where(_as_event(inside, base), value, base.support.feasible_like(value))
    value = value.astype(int) if base.support.is_discrete else value
    return Weight(jnp.where(inside, base.log_prob(value), -jnp.inf), pinned)


def supported_log_prob(fn: Distribution, value: Array) -> Array:
    """Return ``fn.log_prob(value)``, or ``-inf`` outside a support that other sites can move.

    NumPyro relies on its transforms to stay inside a support, and on validation, which can be
    off. A Gibbs step holds ``value`` while it moves the bounds, so it has to check.
    """
    log_prob = fn.log_prob(value)
    if any(isinstance(bound, jax.core.Tracer) for bound in jax.tree.leaves(fn.support)):
        inside = fn.support(value)
        return jnp.where(inside, log_prob, -jnp.inf)
    return log_prob


def _is_points(base: Distribution) -> bool:
    return isinstance(base, dist.Delta) or base.support.is_discrete


def _as_event(flags: Array, base: Distribution) -> Array:
    return jnp.reshape(flags, jnp.shape(flags) + (1,) * base.event_dim)


def _transformed(base: Distribution, value: Array) -> Weight:
    transform = ComposeTransform(base.transforms)
    origin = transform.inv(value)
    log_prob, _ = weigh(base.base_dist, origin, may_stray=True)
    jacobian = transform.log_abs_det_jacobian(origin, value)
    jacobian = sum_rightmost(jacobian, base.event_dim - transform.codomain.event_dim)
    log_prob = sum_rightmost(log_prob, log_prob.ndim - (value.ndim - base.event_dim))
    log_prob = jnp.where(log_prob > -jnp.inf, log_prob - jacobian, -jnp.inf)
    return Weight(log_prob, jnp.zeros(value.shape, bool))


def _mixed(base: Distribution, value: Array) -> Weight:
    axis = value.ndim - base.event_dim
    if type(base) is dist.MixtureSameFamily:
        log_prob, pinned = weigh(parts(base)[0], jnp.expand_dims(value, axis), may_stray=True)
    else:
        each = [weigh(part, value, may_stray=True) for part in parts(base)]
        log_prob, pinned = (jnp.stack(field, axis) for field in zip(*each, strict=True))
    if type(base) in MIXTURES:
        log_prob += jax.nn.log_softmax(base.mixing_distribution.logits)
    else:
        log_prob += jnp.stack([jnp.log(base.gate), jnp.log1p(-base.gate)], -1)
    # A component with more point masses here is infinitely more likely to have given the value.
    count = jnp.where(log_prob > -jnp.inf, sum_rightmost(pinned.astype(int), base.event_dim), -1)
    wins = (count == count.max(-1, keepdims=True)) & (count >= 0)
    total = jax.nn.logsumexp(jnp.where(wins, log_prob, -jnp.inf), -1)
    return Weight(total, (pinned & _as_event(wins, base)).any(axis))
