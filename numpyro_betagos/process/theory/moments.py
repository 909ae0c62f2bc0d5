"""Moments of the number of clusters ``K``.

Given the weights, observation ``j`` opens a cluster independently of the others, with probability
``innovation + (1 - innovation - persistence) * r[j]``, where ``r[j] = W[0] * ... * W[j - 1]``.
"""

from math import comb, factorial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from numpyro_betagos.checks import whole_number
from numpyro_betagos.process.distributions import GOS
from numpyro_betagos.process.theory.checks import Prior, checked_prior, ways
from numpyro_betagos.process.theory.prior_weights import Urns, each_sequence

MAX_ORDER = 20
_RAW_MOMENT_ERROR = 1e-12


@jax.jit
def _opening(prior: Prior) -> tuple[Array, Array]:
    """Return the chance that each observation opens a cluster, and that it joins one."""
    log_reach = _sum_before(prior.mean_weights().log_pass)
    jump, stay, walks = ways(prior)
    return jump + walks * jnp.exp(log_reach), stay - walks * jnp.expm1(log_reach)


def opening_probability(prior: Prior) -> Array:
    """Return the prior probability that each observation opens a cluster."""
    return _opening(checked_prior(prior))[0]


def expected_clusters(prior: Prior) -> Array:
    """Return the prior mean of the number of clusters, in O(n).

    It is differentiable in the prior's parameters and works under ``jit`` and ``vmap``.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.

    Returns:
        An array of the prior's batch shape.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> round(float(expected_clusters(BetaGOS(3.0, 1.0, length=100))), 3)  # (a + b) / b
        4.0
    """
    return opening_probability(prior).sum(-1)


def num_clusters_variance(prior: Prior) -> Array:
    """Return the prior variance of the number of clusters, in O(n).

    It is differentiable in the prior's parameters and works under ``jit`` and ``vmap``.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.

    Returns:
        An array of the prior's batch shape.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> round(float(num_clusters_variance(BetaGOS(3.0, 1.0, length=100))), 3)
        3.0
    """
    return _variance(checked_prior(prior))


@jax.jit
def _variance(prior: Prior) -> Array:
    # Every term is positive: E[K**2] - E[K]**2 would lose all its digits in float32.
    opens, joins = _opening(prior)
    independent = (opens * joins).sum(-1)
    if isinstance(prior, GOS):
        return independent
    alpha, beta, walks = prior.alpha, prior.beta, ways(prior)[2]
    log_second_over_first = _sum_before(-jnp.log1p(beta / (alpha + 1)))
    log_second_over_square = _sum_before(jnp.log1p(beta / (alpha + beta + 1) / alpha))
    # For i < j, Cov(r[i], r[j]) = E[r[j]] * Var(r[i]) / E[r[i]].
    dispersion = -jnp.exp(log_second_over_first) * jnp.expm1(-log_second_over_square)
    reach = jnp.exp(_sum_before(prior.mean_weights().log_pass))
    return independent + 2 * (walks * reach * _sum_before(walks * dispersion)).sum(-1)


def num_clusters_moment(prior: Prior, order: int, *, central: bool = False) -> np.ndarray:
    """Return ``E[K**order]`` for the number of clusters ``K``, in O(n * order**2).

    It is computed in float64 with NumPy, so it cannot be traced.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.
        order: From 0 to 20.
        central: Whether to return ``E[(K - E[K])**order]`` instead.

    Returns:
        A number, or an array of the prior's batch shape.

    Raises:
        ValueError: If a central moment would be lost to rounding, which takes a mean that is
            a hundred or more standard deviations at order 4.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> round(float(num_clusters_moment(BetaGOS(3.0, 1.0, length=200), 3, central=True)), 3)
        3.0
    """
    if whole_number("order", order, 0) > MAX_ORDER:
        raise ValueError(f"order must be at most {MAX_ORDER}, not {order}.")

    def moment(urns: Urns) -> float:
        raw = _raw_moments(urns, max(order, 2))
        return _central(raw, order) if central else raw[order]

    return each_sequence(checked_prior(prior), moment)


def _raw_moments(urns: Urns, order: int) -> list[float]:
    binomial = _binomial_moments(urns, order)
    return [
        sum(special.stirling2(k, m, exact=True) * factorial(m) * binomial[m] for m in range(k + 1))
        for k in range(order + 1)
    ]


def _central(raw: list[float], order: int) -> float:
    terms = [comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)]
    size = max(abs(sum(terms)), max(raw[2] - raw[1] ** 2, 1) ** (order / 2))
    if _RAW_MOMENT_ERROR * sum(map(abs, terms)) > 1e-3 * size:
        raise ValueError(
            f"With {raw[1]:,.0f} clusters on average, the central moment of order {order} is lost "
            "to rounding. Use num_clusters_variance, or take it from num_clusters_pmf."
        )
    return sum(terms)


def _binomial_moments(urns: Urns, order: int) -> list[float]:
    """Return ``E[comb(K, size)]`` for sizes up to ``order``.

    That is a sum, over sets of observations, of the chance that all of them open clusters.
    ``sets[m][i]`` is the logarithm of this sum over the sets that lie wholly after ``i``, and of
    which ``m`` members walk and pass ``i``, while the others innovate.
    """
    with np.errstate(divide="ignore"):
        log_jump, log_walk = np.log(urns.innovation), np.log(urns.walking)
    passed = [np.append(0, np.cumsum(urns.log_all_pass(m)[:-1])) for m in range(order + 1)]
    sets, moments = [np.zeros_like(log_walk)], [1.0]
    for size in range(1, order + 1):
        larger, total = [], 0.0
        for m in range(size + 1):
            first = np.logaddexp(
                sets[m] + log_jump if m < size else -np.inf,
                sets[m - 1] + log_walk if m else -np.inf,
            )
            onward = np.logaddexp.accumulate((first + passed[m])[::-1])[::-1]
            larger.append(np.append(onward[1:], -np.inf) - passed[m])
            total += np.exp(first + passed[m]).sum()
        sets = larger
        moments.append(total)
    return moments


def _sum_before(values: Array) -> Array:
    earlier = jnp.cumsum(values[..., :-1], -1)
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), earlier], -1)
