"""The law of one row given its cluster: measurements, counts, or shares."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy

from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.gibbs.families.columns import Columns, joined
from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.posterior.monitoring.row_regression import RowRegression
from numpyro_betagos.regression.tails import JUMPS_AT_CHANGES

_STRAY_SCALE = 10.0  # shocks
# The chance that the noise restarts at a change, and within a run, as it must after a spike.
_RESTARTS = JUMPS_AT_CHANGES, 0.005
_JEFFREYS = 0.5
_SLIGHT = 1e-3  # of the usual exposure


class Datum(NamedTuple):
    """A row, in the units of its law, with an axis of columns. Zero weight marks a missing value.

    Attributes:
        x: The regressors, or the count of each category, on a last axis.
        y: The response, or the count.
        weight: Its precision, exposure or number of trials.
        square: What rounding adds to its squared residual.
        log_scale: What turns its density into that of the data.
        afresh: The row if the noise forgets its past there, or None if it has no memory.
    """

    x: Array
    y: Array
    weight: Array
    square: Array
    log_scale: Array
    afresh: "Datum | None" = None


class Law(Protocol):
    """A tree of arrays. A regime opens under ``base``, and then learns under ``family``."""

    def _asdict(self) -> dict[str, Array]: ...

    @property
    def base(self) -> Columns: ...

    @property
    def family(self) -> Columns: ...

    def observed(self, row: Datum, power: Array | float) -> Observed:
        """Return the modes of a row, whose likelihood is raised to a power."""

    def log_stray(self, row: Datum, atom: Array) -> Array:
        """Return each column's stray log density about each ``(columns, components)`` atom."""

    def atom(self, origin: Array) -> Array:
        """Return the posterior mean of a cluster's atom, with an axis of columns."""

    def statistics(self, rows: Datum) -> Array:
        """Return the family's sums about an origin of zero. It takes NumPy's arrays too."""


def summarised(family: Columns, totals: Array) -> Summary:
    """Describe clusters by the sums of their rows' ``statistics``, about origins that fit them."""
    raw = Summary(jnp.zeros_like(totals[..., 0]), joined(totals))
    origin = family.centre(raw)
    return Summary(origin, family.restate(raw, origin))


class ShockLaw(NamedTuple):
    """A regression, whose shock has one of some ``precisions`` with these ``chances``."""

    shape: Array
    precisions: Array
    chances: Array

    @property
    def family(self) -> Columns:
        return Columns(RowRegression(self.shape))  # type: ignore[arg-type]

    @property
    def base(self) -> Columns:
        return self.family

    def observed(self, row: Datum, power: Array | float) -> Observed:
        """Where noise is correlated, a change is a jump if the noise restarts, or else a glide."""
        data, log_fit = self._shocks(row, self.precisions, power)
        if row.afresh is None:
            return Observed(data, log_fit + jnp.log(self.chances))
        fresh, fresh_fit = self._shocks(row.afresh, jnp.ones(1), power)
        origin = jnp.vstack([data.origin.repeat(len(log_fit), 0), fresh.origin])
        leaving, staying = (jnp.log(jnp.append((1 - x) * self.chances, x)) for x in _RESTARTS)
        log_fit = jnp.append(log_fit, fresh_fit) + leaving
        data = Summary(origin, jnp.vstack([data.sums, fresh.sums]))
        return Observed(data, log_fit, staying - leaving)

    def log_stray(self, row: Datum, atom: Array) -> Array:
        error, precision = row.y - (atom * row.x).sum(-1), row.weight / _STRAY_SCALE**2
        return jnp.log(jnp.sqrt(precision) / (jnp.pi * (1 + precision * error**2)))

    def atom(self, origin: Array) -> Array:
        return RowRegression.mean(self.family.split(origin))

    def statistics(self, rows: Datum) -> Array:
        xp, (x, y, weight, square) = rows.weight.__array_namespace__(), rows[:4]
        xx = (x[..., None] * x[..., None, :]).reshape(*y.shape, -1)
        each = xp.concat([xx, x * y[..., None], y[..., None] ** 2], axis=-1) * weight[..., None]
        return xp.concat([each, xp.stack([weight, weight > 0, weight * square], axis=-1)], axis=-1)

    def _shocks(self, row: Datum, precisions: Array, power: Array | float) -> tuple[Summary, Array]:
        weight, seen = row.weight * precisions[:, None], row.weight > 0
        sums = power * self.statistics(row._replace(weight=weight))
        log_fit = jnp.sum(jnp.log(weight / (2 * jnp.pi)) / 2 + row.log_scale, -1, where=seen)
        origin = joined(RowRegression.row_origin(row.x, row.y))[None]
        return Summary(origin, joined(sums)), power * log_fit


class CountLaw(NamedTuple):
    """Poisson counts, with ``Gamma(shape, rate)`` rates. ``usual`` is a row's mean exposure."""

    shape: Array
    rate: Array
    usual: Array

    @property
    def base(self) -> Columns:
        return Columns(GammaPoisson(self.shape[:, None], self.rate[:, None]))

    @property
    def family(self) -> Columns:
        rate = _SLIGHT * jnp.minimum(self.usual, self.rate)[:, None]
        return Columns(GammaPoisson(jnp.minimum(self.shape[:, None], _JEFFREYS), rate))

    def observed(self, row: Datum, power: Array | float) -> Observed:
        data = summarised(self.family, power * self.statistics(row)[None])
        mean = data.origin * row.weight
        log_fit = xlogy(row.y, mean) - mean - gammaln(row.y + 1) + row.log_scale
        return Observed(data, power * jnp.sum(log_fit, -1, where=row.weight > 0))

    def log_stray(self, row: Datum, atom: Array) -> Array:
        mean = 1 + atom[..., 0] * row.weight
        return jnp.log(mean / (mean + row.y) / (mean + row.y + 1))

    def atom(self, origin: Array) -> Array:
        return self.family.split(origin)

    def statistics(self, rows: Datum) -> Array:
        return rows.weight.__array_namespace__().stack([rows.weight, rows.y], axis=-1)


class ShareLaw(NamedTuple):
    """Counts of categories, whose shares are ``Dirichlet(concentration)`` in each column."""

    concentration: Array

    @property
    def base(self) -> Columns:
        return Columns(DirichletCategorical(self.concentration))

    @property
    def family(self) -> Columns:
        return Columns(DirichletCategorical(jnp.minimum(self.concentration, _JEFFREYS)))

    def observed(self, row: Datum, power: Array | float) -> Observed:
        data = summarised(self.family, power * self.statistics(row)[None])
        terms = xlogy(row.x, self.atom(data.origin)) - gammaln(row.x + 1)
        log_fit = gammaln(row.weight + 1) + terms.sum(-1) + row.log_scale
        return Observed(data, power * jnp.sum(log_fit, -1, where=row.weight > 0))

    def log_stray(self, row: Datum, atom: Array) -> Array:
        """Every way to share out the trials is equally likely."""
        kinds = atom.shape[-1]
        ways = gammaln(row.weight + kinds) - gammaln(row.weight + 1) - gammaln(1.0 * kinds)
        return jnp.broadcast_to(-ways, atom.shape[:-1])

    def atom(self, origin: Array) -> Array:
        return self.family.split(origin)

    def statistics(self, rows: Datum) -> Array:
        return rows.x
