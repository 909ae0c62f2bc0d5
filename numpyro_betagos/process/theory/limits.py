"""The number of clusters as the sequence grows: the paper's Proposition 1, and its neighbours."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from numpyro_betagos.process.distributions import GOS
from numpyro_betagos.process.theory.checks import Prior, single_prior
from numpyro_betagos.process.theory.prior_weights import Urns, urns_of

_MAX_SUPPORT = 10_000
_SERIES_TERMS = 100_000


class ClusterLimit(NamedTuple):
    """The limit in distribution of ``K / scaling`` for the number of clusters ``K``.

    Attributes:
        scaling: ``"1"`` if ``K`` stays finite, else ``"log(n)"``, ``"n"`` or a power, ``"n**0.5"``.
        mean: The mean of the limit.
        variance: Its variance; 0 if the limit is a constant.
        distribution: Its law as a SciPy distribution in the two cases where the paper gives one:
            long memory with ``beta = 1``, and constant parameters (up to some thousands of
            clusters). Otherwise None.
    """

    scaling: str
    mean: float
    variance: float
    distribution: Any = None


def num_clusters_limit(prior: Prior) -> ClusterLimit:
    """Return how the number of clusters behaves if the prior's pattern goes on for ever.

    =============================== ===================== =================================
    Prior                           Scaling               Limit
    =============================== ===================== =================================
    constant ``alpha``, ``beta``    1                     mean ``(alpha + beta) / beta``
    long memory, ``beta > 1``       1                     mean ``1 + theta / (beta - 1)``
    long memory, ``beta = 1``       ``log(n)``            ``Gamma(theta, 1)``
    long memory, ``beta < 1``       ``n**(1 - beta)``     random
    Dirichlet process               ``log(n)``            the constant ``theta``
    any of these with innovation    ``n``                 the constant ``innovation``
    =============================== ===================== =================================

    Without innovation, persistence keeps each cluster but the first with the probability
    ``1 - persistence``.

    Args:
        prior: One of the above, or a :class:`GOS` with a constant weight, of length 2 or more.

    Raises:
        ValueError: If the parameters follow none of these patterns, and so define no limit.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> num_clusters_limit(BetaGOS.long_memory(10, theta=2.0))[:3]
        ('log(n)', 2.0, 2.0)
    """
    urns = urns_of(single_prior(prior))
    if prior.length < 2:
        raise ValueError("One observation shows no pattern. Pass a prior of length 2 or more.")
    if isinstance(prior, GOS):
        with np.errstate(divide="ignore"):
            alpha, beta = urns.passing / urns.stopping, np.ones(prior.length)
    else:
        alpha, beta = np.asarray(prior.alpha, float), np.asarray(prior.beta, float)
    constant = _is_constant(alpha)
    growing = np.allclose(alpha, alpha[0] + np.arange(prior.length), rtol=1e-5, atol=0)
    steady = all(map(_is_constant, (beta, urns.innovation[1:], urns.persistence[1:])))
    if not ((constant or growing) and steady):
        raise ValueError(
            "A limit needs a pattern that goes on: alpha constant or theta + i, with the other "
            "parameters constant; or a GOS with a constant weight or the Dirichlet process's. "
            "For other priors, use expected_clusters or num_clusters_pmf at the length you need."
        )
    kept = float(1 - urns.persistence[1])
    if urns.stopping[0] == 0:
        return ClusterLimit("n", kept, 0.0)
    if urns.innovation[1] > 0:
        return ClusterLimit("n", float(urns.innovation[1]), 0.0)
    if constant:
        return _thinned(_short_memory(urns), kept)
    if isinstance(prior, GOS):
        return ClusterLimit("log(n)", kept * float(alpha[0]), 0.0)
    return _thinned(_long_memory(float(alpha[0]), float(beta[0])), kept)


def _thinned(limit: ClusterLimit, kept: float) -> ClusterLimit:
    """Return the limit when each cluster but the first opens only with probability ``kept``."""
    if kept == 1:
        return limit
    scaling, mean, variance, law = limit
    if scaling != "1":
        law = law and stats.gamma(*law.args, scale=kept)
        return ClusterLimit(scaling, kept * mean, kept**2 * variance, law)
    if law is not None:
        thinned = np.zeros(len(law.pk))
        for chance in law.pk[::-1]:  # Horner's rule, for the generating function
            thinned = (1 - kept) * thinned + np.append(chance, kept * thinned[:-1])
        law = stats.rv_discrete(values=(law.xk, thinned))
    extra = kept * (mean - 1)
    return ClusterLimit("1", 1 + extra, kept**2 * variance + (1 - kept) * extra, law)


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.all(values == values[0]))


def _short_memory(urns: Urns) -> ClusterLimit:
    first, second = (float(1 / np.expm1(min(-urns.log_all_pass(m)[0], 700))) for m in (1, 2))
    variance = first * (1 + 2 * second - first)
    support = int(first + 30 * variance**0.5) + 50
    law = _stationary(urns, support) if support <= _MAX_SUPPORT else None
    return ClusterLimit("1", 1 + first, variance, law)


def _stationary(urns: Urns, support: int) -> stats.rv_discrete:
    """Return the stationary law of the number of walks under way, which is that of ``K``.

    The number rises by at most one at a position, so the flow from ``m`` up to ``m + 1`` balances
    the flow down from all larger numbers. That gives the law from the top, with no subtraction.
    """
    log_pmf, log_down = np.full(support + 1, -np.inf), np.full(support + 1, -np.inf)
    for m in range(support, 0, -1):
        (log_passed,) = np.maximum(urns.log_thinning(0, range(m, m + 1)), -1e4)
        log_pmf[m] = 0 if m == support else log_down[m] - log_passed[m]
        at_most = np.logaddexp.accumulate(log_passed[: m - 1])
        log_down[1:m] = np.logaddexp(log_down[1:m], log_pmf[m] + at_most)
    return stats.rv_discrete(values=(np.arange(1, support + 1), special.softmax(log_pmf[1:])))


def _long_memory(theta: float, beta: float) -> ClusterLimit:
    if beta == 1:
        return ClusterLimit("log(n)", theta, theta, stats.gamma(theta))
    if beta < 1:
        # n**beta * r[n] converges, and its moments are ratios of Gamma functions.
        mean = float(special.poch(theta, beta)) / (1 - beta)
        return ClusterLimit(f"n**{1 - beta:.6g}", mean, mean**2 * beta / theta)
    # E[(K - 1) (K - 2)] = 2 / (beta - 1) * sum(E[r[i]**2] * (theta + i)), whose terms end up
    # falling as a power: the tail is an integral.
    alpha = theta + np.arange(_SERIES_TERMS)
    terms = (alpha + 1) * np.cumprod(alpha / (alpha + beta) * (alpha + 1) / (alpha + beta + 1))
    total = terms.sum() + terms[-1] * ((alpha[-1] + 1 + beta / 2) / (2 * beta - 2) - 0.5)
    extra = theta / (beta - 1)
    return ClusterLimit("1", 1 + extra, float(2 * total / (beta - 1) + extra - extra**2))
