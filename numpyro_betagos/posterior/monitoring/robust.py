"""A law of rows, made fit for values that are unlike any in the fit.

Each law has a heavy-tailed *stray* density about the present level. It is that of a spike, and of
a regime's first value if that lies beyond the base. Without the latter, a large jump would be
likelier as an endless run of spikes than as a new regime.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive
from numpyro_betagos.posterior.monitoring.laws import Datum, Law, summarised

_BEYOND_BASE = 0.05  # the chance that a regime's first value is stray
_ROWS_AT_ONCE = 4_096
_summarised = jax.jit(summarised)


class RobustSensor(NamedTuple):
    """A law, the chance of a ``spike``, and any ``power`` to which the likelihood is raised."""

    law: Law
    spike: float
    power: float | None = None

    @property
    def family(self) -> Family:
        return self.law.family

    def modes(self, key: Array, particles: Particles, row: Datum) -> tuple[Observed, Observed]:
        plain = self._modes(particles, row, 1.0)
        return plain, plain if self.power is None else self._modes(particles, row, self.power)

    def is_spike(self, observed: Observed, mode: Array) -> Array:
        return mode == observed.log_fit.shape[-1] - 1

    def atom(self, known: Summary) -> Array:
        return self.law.atom(known.origin)

    def pooled(self, rows: Datum, slot: np.ndarray, slots: int) -> Summary:
        """Summarise each draw's slots, given the ``(draws, n)`` slot of each row or one more."""
        count, length = slot.shape
        target, total = slot + (slots + 1) * np.arange(count)[:, None], np.zeros(())
        for first in range(0, length, _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            each = self.law.statistics(jax.tree.map(itemgetter(block), rows))
            where = target[:, block].ravel(), np.tile(np.arange(len(each)), count)
            shape = count * (slots + 1), len(each)
            member = sparse.csr_array((np.ones(len(where[0])), where), shape=shape)
            total = total + member @ each.reshape(len(each), -1)
        totals = total.reshape(count, slots + 1, *each.shape[1:])[:, :slots]
        return _summarised(self.law.family, totals if self.power is None else self.power * totals)

    def _modes(self, particles: Particles, row: Datum, power: float) -> Observed:
        """Add a last mode for spikes, which opens no regime and teaches none."""
        law, atom = self.law, self.atom(particles.present)
        data, log_fit, log_staying, _ = law.observed(row, power)
        # Modes of one origin share the work that depends on it.
        origin = data.origin if len(data.origin) == 1 else jnp.vstack([data.origin, data.origin[0]])
        stray = power * jnp.sum(law.log_stray(row, atom) + row.log_scale, -1, where=row.weight > 0)
        within, own = (log_predictive(f, data.emptied(), data) for f in (law.base, law.family))
        beyond = stray[:, None] - jnp.log(len(log_fit)) - log_fit
        opening = jnp.logaddexp(jnp.log1p(-_BEYOND_BASE) + within, jnp.log(_BEYOND_BASE) + beyond)
        regular = jnp.broadcast_to(log_fit + jnp.log1p(-self.spike), opening.shape)
        return Observed(
            Summary(origin, jnp.vstack([data.sums, jnp.zeros_like(data.sums[0])])),
            jnp.column_stack([regular, stray + jnp.log(self.spike)]),
            None if log_staying is None else jnp.append(log_staying, 0),
            jnp.column_stack([opening - own, jnp.full_like(stray, -jnp.inf)]),
        )
