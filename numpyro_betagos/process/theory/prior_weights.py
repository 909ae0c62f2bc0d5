"""A prior's weights in float64, in one form for Beta weights and for given ones.

The walks that reach a position pass it like draws from a Pólya urn: after ``k`` of ``m`` have
passed, the next passes with probability ``(E[W] + k * spread) / (1 + m * spread)``. The spread is
``1 / (alpha + beta)`` for a Beta weight and 0 for a given one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from numpyro_betagos.process.distributions import GOS
from numpyro_betagos.process.theory.checks import Prior


class Urns(NamedTuple):
    """One sequence's parameters; each has an entry for every position."""

    passing: np.ndarray
    stopping: np.ndarray
    spread: np.ndarray
    innovation: np.ndarray
    persistence: np.ndarray

    @property
    def walking(self) -> np.ndarray:
        """The probability that each observation walks."""
        return 1 - self.persistence - self.innovation

    def log_all_pass(self, walks: int) -> np.ndarray:
        """Return ``log E[W**walks]`` at each position, with a finite floor."""
        with np.errstate(divide="ignore"):
            terms = [np.log1p(-self.stopping / (1 + k * self.spread)) for k in range(walks)]
        return np.maximum(sum(terms, np.zeros_like(self.spread)), -750.0)

    def log_thinning(self, position: int, reach: range) -> np.ndarray:
        """Return ``log P(k pass | m reach)``, with rows ``m`` in ``reach`` and columns ``k``."""
        steps = np.arange(reach[-1])

        def log_rising(start: float) -> np.ndarray:
            with np.errstate(divide="ignore"):
                factors = np.log((start + steps * self.spread[position]) / (steps + 1))
            return np.concatenate([[0], np.cumsum(factors)])

        stopped = np.pad(
            log_rising(self.stopping[position]), (len(steps), 0), constant_values=-np.inf
        )
        by_row = sliding_window_view(stopped, reach.stop)[reach.start :, ::-1]
        return by_row + log_rising(self.passing[position]) - log_rising(1)[reach.start :, None]


def urns_of(prior: Prior, index: tuple[int, ...] = ()) -> Urns:
    """Return the parameters of the sequence at ``index`` of the prior's batch."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(prior)):
        raise TypeError(
            "This function needs the prior's values, so call it outside jit, grad and vmap. "
            "expected_clusters and num_clusters_variance work inside them."
        )
    others = np.array([np.asarray(p)[index] for p in (prior.innovation, prior.persistence)], float)
    others[:, 0] = 0
    if isinstance(prior, GOS):
        logits = np.asarray(prior.logits)[index].astype(float)
        return Urns(special.expit(logits), special.expit(-logits), np.zeros_like(logits), *others)
    alpha, beta = (np.asarray(part)[index].astype(float) for part in (prior.alpha, prior.beta))
    return Urns(alpha / (alpha + beta), beta / (alpha + beta), 1 / (alpha + beta), *others)


def each_sequence(prior: Prior, compute: Callable[[Urns], float | np.ndarray]) -> np.ndarray:
    """Apply ``compute`` to every sequence of the batch; the batch axes come first."""
    results = np.array([compute(urns_of(prior, index)) for index in np.ndindex(prior.batch_shape)])
    return results.reshape(prior.batch_shape + results.shape[1:])[()]
