"""How far back observations pair, and how long runs last."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.checks import whole_number
from numpyro_betagos.process.distributions import GOS
from numpyro_betagos.process.theory.checks import Prior, checked_prior

Affine = tuple[Array, Array]


def expected_pairing_weights(prior: Prior, position: int = -1) -> Array:
    """Return the prior probability that one observation pairs at each lag.

    Entry ``d`` is the chance that it pairs with the observation ``d`` places before it, the
    paper's ``E[p]``. Entry 0 is the chance that it opens a cluster, ``E[r]`` with innovation
    added. The entries sum to one, and are differentiable in the prior's parameters.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.
        position: Which observation, counted from 0; negative values count from the end.

    Returns:
        An array of shape ``batch_shape + (position + 1,)``.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> weights = expected_pairing_weights(BetaGOS(1.0, 1.0, length=4))
        >>> [round(weight, 3) for weight in weights.tolist()]
        [0.125, 0.5, 0.25, 0.125]
    """
    length = checked_prior(prior).length
    if whole_number("position", position, -length) >= length:
        raise ValueError(f"position must be below the prior's length, {length}, not {position}.")
    return _pairing_weights(prior, int(position) % length)


@partial(jax.jit, static_argnums=1)
def _pairing_weights(prior: Prior, position: int) -> Array:
    # Summing from the observation backwards keeps the short lags accurate in float32.
    log_pass, log_stop = (jnp.flip(part[..., :position], -1) for part in prior.mean_weights())
    jump = prior.innovation[..., position, None]
    log_reach = jnp.concatenate([jnp.zeros_like(jump), jnp.cumsum(log_pass, -1)], -1)
    opens = jump + (1 - jump) * jnp.exp(log_reach[..., -1:])
    return jnp.concatenate([opens, (1 - jump) * jnp.exp(log_reach[..., :-1] + log_stop)], -1)


def expected_run_length(prior: Prior) -> Array:
    """Return the length of the sequence over its expected number of runs, in O(n).

    A run is a stretch of neighbours in one cluster. The result is differentiable in the prior's
    parameters. It is an average over the sequence: without innovation, short memory has a few
    short runs and then one that never ends.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.

    Returns:
        An array of the prior's batch shape.

    Example:
        >>> from numpyro_betagos import GOS
        >>> round(float(expected_run_length(GOS(0.0, length=991, innovation=0.1))), 2)
        9.91
    """
    return checked_prior(prior).length / change_probability(prior).sum(-1)


@jax.jit
def change_probability(prior: Prior) -> Array:
    """Return the chance that each observation starts a run; the first one always does.

    Two observations share a cluster if their chains of links meet. Two chains that both reach
    position ``i`` meet if both stop there, and part for good if one stops and ``i`` innovates.
    Otherwise both go on to ``i - 1``.
    """
    passing, stopping = map(jnp.exp, prior.mean_weights())
    jump = prior.innovation
    apart = 1 if isinstance(prior, GOS) else 1 / (1 + 1 / (prior.alpha + prior.beta))
    split = passing * stopping * apart
    parted = 2 * split * jump
    # ``ended`` rounds to 1 when nearly every walk stops; its logarithm must stay finite.
    ended = jnp.minimum(stopping - split + parted, 1 - jnp.finfo(jump.dtype).epsneg)
    never_meet = jnp.vectorize(_recur, signature="(n),(n)->(n)")(jnp.log1p(-ended), parted)
    differs = passing * (jump + (1 - jump) * _shifted(never_meet))
    return jump + (1 - jump) * _shifted(differs)


def _shifted(values: Array) -> Array:
    return jnp.concatenate([jnp.ones_like(values[..., :1]), values[..., :-1]], -1)


def _recur(log_keep: Array, add: Array) -> Array:
    """Solve ``x[i] = exp(log_keep[i]) * x[i - 1] + add[i]`` from ``x[-1] = 1``.

    Square blocks keep float32 errors near ``sqrt(n)`` roundings, and compile far sooner than an
    associative scan.
    """

    def compose(earlier: Affine, later: Affine) -> tuple[Affine, Any]:
        both = earlier[0] + later[0], earlier[1] * jnp.exp(later[0]) + later[1]
        return both, both

    length = len(add)
    side = math.isqrt(length - 1) + 1
    steps = [jnp.pad(part, (0, side**2 - length)).reshape(side, side).T for part in (log_keep, add)]
    zeros = jnp.zeros(side, add.dtype)
    blocks, within = lax.scan(compose, (zeros, zeros), (steps[0], steps[1]))
    _, (_, ends) = lax.scan(compose, (zeros[0], zeros[0] + 1), blocks)
    return (_shifted(ends) * jnp.exp(within[0]) + within[1]).T.ravel()[:length]
