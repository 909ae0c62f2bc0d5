"""Recognising a conjugate family in a model, and reading its statistics off the log density.

Once the form of the density is proved, a few derivatives determine it. Forward mode, unlike
reverse mode, keeps a NaN behind a mask from reaching them.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.families.regression import MOST_COEFFICIENTS, Regression
from numpyro_betagos.inference.bases.measure import unwrapped
from numpyro_betagos.inference.clustering import fold_padding
from numpyro_betagos.inference.structure.conjugacy import Forms, Term
from numpyro_betagos.inference.structure.factorise import Structure
from numpyro_betagos.process.bases import NormalInverseGamma

# Far enough out that one term of a density outweighs the other, and near enough for float32.
_FAR = 2.0**40
_GAUSSIAN = "is not Gaussian with a mean linear in the atom"


class Conjugate(NamedTuple):
    """A family for each sequence, the data, and the map from its atoms to the base's."""

    family: Family
    data: Summary
    as_atoms: Callable[[Array], Array] = lambda atoms: atoms


class Reading(NamedTuple):
    """A base, and the likelihood at ``mu``: the atoms as vectors, of shape ``(*batch, n, d)``."""

    base: Distribution
    event_shape: tuple[int, ...]
    structure: Structure
    mu: Array
    lengths: Array | None

    def parameter(self, value: Array, *inner: int) -> Array:
        """Return a parameter of the base for each sequence: of shape ``inner``, or by component."""
        batch = self.mu.shape[:-2]
        if inner:
            return jnp.broadcast_to(value, batch + inner).astype(float)
        return jnp.broadcast_to(value, batch + self.event_shape).reshape(*batch, -1).astype(float)

    def shares(self, structure: Structure | None = None) -> Callable[[Array], Array]:
        """Return the map from vectors to the log likelihoods that ``structure`` tells apart."""
        shares, lead = (structure or self.structure).log_likelihood(), self.mu.shape[:-1]
        return lambda at: shares(at.reshape(lead + self.event_shape)).reshape(*lead, -1)

    def by_component(self) -> Structure:
        if self.mu.shape[-1] == 1:
            return self.structure
        return self.structure.regrouped(self.mu.shape[:-1] + self.event_shape)

    def folded(self, values: Array) -> Array:
        """Give the padding's statistics to the last observation."""
        axis = self.mu.ndim - 2
        lengths = self.lengths
        if lengths is not None:
            lengths = lengths.reshape(lengths.shape + (1,) * (values.ndim - axis - 1))
        return jnp.moveaxis(fold_padding(jnp.moveaxis(values, axis, -1), lengths), -1, axis)


def recognise(
    base: Distribution, structure: Structure, mu: Array, lengths: Array | None
) -> Callable[[], Conjugate] | str:
    """Return a function that reads the family, or else why there is none."""
    event = tuple(base.event_shape)
    vectors = mu.reshape(*mu.shape[: mu.ndim - len(event)], math.prod(event))
    base = unwrapped(base)
    # Only exact types count, since a subclass may have another density.
    rule = _RULES.get(type(base))
    if rule is None or (base.event_shape not in ((), event)) or (event and type(base) is dist.Beta):
        return "the base is not Normal, NormalInverseGamma, Gamma, Beta or Dirichlet"
    forms = Forms(structure.program, np.broadcast_to(rule.scales, event), rule.is_share)
    for site, node in structure.results.items():
        if not forms.consists_of(node, rule.terms):
            return f"site '{site}' {rule.otherwise}"
    reading, read = Reading(base, event, structure, vectors, lengths), rule.read
    if read is _rates and reading.by_component().tangled:
        return "a term involves several components of the atom"
    if read is _regression:
        if type(base) is dist.Normal and not reading.by_component().tangled:
            read = _normal
        elif vectors.shape[-1] > MOST_COEFFICIENTS:
            return f"the atom has more than {MOST_COEFFICIENTS} coefficients"
    return lambda: read(reading)


def quadratics(shares: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    """Return the slope of each share, and minus its curvature, when all components move alike."""
    ones = jnp.ones_like(at)
    slope, curvature = jax.jvp(_along(shares, ones), (at,), (ones,))
    return slope, -curvature


def _along(shares: Callable[[Array], Array], direction: Array) -> Callable[[Array], Array]:
    return lambda at: jax.jvp(shares, (at,), (jnp.broadcast_to(direction, at.shape),))[1]


def _by_log(shares: Callable[[Array], Array], like: Array, value: float) -> Array:
    """Return the derivative by the logarithm of the components, when all are ``value``."""
    at = jnp.full_like(like, value)
    return _along(shares, at)(at)


def _normal(given: Reading) -> Conjugate:
    slope, precision = map(given.folded, quadratics(given.shares(given.by_component()), given.mu))
    precision = jnp.where(precision > 0, precision, 0)
    family = Normal(given.parameter(given.base.loc), given.parameter(given.base.scale))
    return Conjugate(family, Normal.summarise(given.mu + slope / precision, precision))


def _regression(given: Reading) -> Conjugate:
    base, mu, shares = given.base, given.mu, given.shares()
    size = mu.shape[-1]
    axes = jnp.eye(size, dtype=mu.dtype)

    def slopes(at: Array) -> Array:
        return jax.vmap(lambda axis: _along(shares, axis)(at)[..., 0], out_axes=-1)(axes)

    curvature = jax.vmap(lambda axis: -_along(slopes, axis)(mu), out_axes=-1)(axes)
    if type(base) is dist.Normal:
        precision = axes / given.parameter(base.scale)[..., None] ** 2
    else:
        precision = given.parameter(base.precision_matrix, size, size)
    data = Regression.summarise(mu, given.folded(curvature), given.folded(slopes(mu)))
    return Conjugate(Regression(given.parameter(base.loc), precision), data)


def _mean_and_variance(given: Reading) -> Conjugate:
    base, mean, shares = given.base, given.mu[..., :1], given.shares()
    shape, rate = (
        given.parameter(part[..., None], 1)
        for part in map(jnp.asarray, (base.concentration, base.rate))
    )
    unit = jnp.broadcast_to(rate[..., None], mean.shape)

    def at(mean: Array, variance: Array) -> Array:
        return shares(jnp.concatenate([mean, variance], -1))

    slope, curvature = (unit * x for x in quadratics(lambda mean: at(mean, unit), mean))
    # The derivative by the log variance is misfit / variance - count.
    low, high = (_by_log(lambda x: at(mean, unit * x), mean, x) for x in (1 / _FAR, _FAR))
    misfit = jnp.maximum((low - high) / _FAR, 0)
    count, misfit = given.folded(misfit / _FAR - high), given.folded(unit * misfit)
    origin = jnp.concatenate([mean, (shape[..., None] + count) / (unit + misfit)], -1)
    sums = given.folded(curvature)[..., None], given.folded(slope), count[..., 0], misfit[..., 0]
    loc, worth = (
        given.parameter(jnp.asarray(part)[..., None], 1) for part in (base.loc, base.count)
    )
    family = Regression(loc, worth[..., None], (shape[..., 0], rate[..., 0]))
    return Conjugate(family, Regression.summarise(origin, *sums))


def _rates(given: Reading) -> Conjugate:
    shares = given.shares(given.by_component())
    # The derivative by the log rate is count - exposure * rate.
    low, high = (_by_log(shares, given.mu, value) for value in (1 / _FAR, _FAR))
    exposure = (low - high) / _FAR
    shape, rate = (
        given.parameter(
            given.base.concentration if type(given.base) is dist.Gamma else jnp.ones(())
        ),
        given.parameter(given.base.rate),
    )
    by_position = GammaPoisson(shape[..., None, :], rate[..., None, :])
    data = by_position.summarise(given.folded(low + exposure / _FAR), given.folded(exposure))
    return Conjugate(GammaPoisson(shape, rate), data)


def _chances(given: Reading) -> Conjugate:
    low, middle = (_by_log(given.shares(), given.mu, value) for value in (1 / _FAR, 0.5))
    counts = jnp.concatenate([low + (low - middle) / _FAR, low - middle], -1)
    shapes = map(given.parameter, (given.base.concentration1, given.base.concentration0))
    highest = 1 - jnp.finfo(given.mu.dtype).epsneg
    found = _counted(given, jnp.concatenate(list(shapes), -1), counts)
    return found._replace(as_atoms=lambda atoms: jnp.minimum(atoms[..., :1], highest))


def _categories(given: Reading) -> Conjugate:
    half, shares = jnp.full_like(given.mu, 0.5), given.shares()
    axes = jnp.eye(half.shape[-1], dtype=half.dtype) / 2
    counts = jax.vmap(lambda axis: _along(shares, axis)(half)[..., 0], out_axes=-1)(axes)
    return _counted(given, given.parameter(given.base.concentration), counts)


def _counted(given: Reading, concentration: Array, counts: Array) -> Conjugate:
    data = DirichletCategorical(concentration[..., None, :]).summarise(given.folded(counts))
    return Conjugate(DirichletCategorical(concentration), data)


class _Rule(NamedTuple):
    """Which of a base's components are scales, and the terms that its likelihood may have."""

    read: Callable[[Reading], Conjugate]
    scales: bool | tuple[bool, ...]
    terms: tuple[Term, ...]
    otherwise: str
    is_share: bool = False


_SQUARES = _Rule(_regression, False, (Term("square", sign=-1),), _GAUSSIAN)
_RATES = _Rule(
    _rates,
    True,
    (Term("log"), Term("one", Fraction(1))),
    "is not like a Poisson count whose rate is a multiple of the atom",
)
_RULES: dict[type, _Rule] = {
    **dict.fromkeys((dist.Normal, dist.MultivariateNormal), _SQUARES),
    **dict.fromkeys((dist.Gamma, dist.Exponential), _RATES),
    NormalInverseGamma: _Rule(
        _mean_and_variance,
        (False, True),
        (Term("square", Fraction(-1), -1), Term("one", Fraction(-1), -1), Term("log")),
        f"{_GAUSSIAN}'s mean, and a variance that is a multiple of its variance",
    ),
    dist.Beta: _Rule(
        _chances,
        True,
        (Term("log"), Term("log_rest")),
        "is not like a binomial count whose chance is the atom",
        True,
    ),
    dist.Dirichlet: _Rule(
        _categories,
        True,
        (Term("log"),),
        "is not like a multinomial count whose chances are the atom",
        True,
    ),
}
