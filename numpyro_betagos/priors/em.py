"""Stochastic-gradient EM for the prior's parameters, in pure JAX.

By Fisher's identity, the gradient of the marginal likelihood is the posterior mean of the gradient
of the log density of the labels and the used atoms. Each step moves every chain once and follows
that gradient at the values drawn.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.scipy.stats import norm

from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.priors.family import family_prior
from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.loop_forms import for_device

# The coordinates are log(alpha / beta), log(beta), the log odds of innovation and of persistence
# against walking, and the base's shift and log stretch, in units of the models' own base.
_LOWEST = np.array([-12.0, -5.0, -20.0, -12.0, -10.0, -10.0])
_HIGHEST = np.array([16.0, 7.0, 7.0, 11.0, 10.0, 10.0])
_PACE = np.array([1.0, 1.0, 1.0, 1.0, 0.1, 0.25])
_ADAM = optax.scale_by_adam(b1=0.5, b2=0.98)


class EMProblem(NamedTuple):
    """What stays fixed.

    Attributes:
        models: One model for each chain, stacked and padded to one length. Their prior is unused.
        growth: How much ``alpha`` grows with each position.
        start: The first ``alpha``, ``beta``, ``innovation`` and ``persistence``.
        free: Which of those four, and of the base's mean and scale, are estimated.
    """

    models: normal_model.NormalModel
    growth: Array
    start: Array
    free: Array


class EMState(NamedTuple):
    """The unconstrained parameters, the optimiser's state and the chains."""

    point: Array
    optimiser: optax.OptState
    chains: normal_model.ChainState


@partial(jax.jit, static_argnames=("max_clusters", "persists"))
@for_device()
def init(key: Array, problem: EMProblem, *, max_clusters: int, persists: bool) -> EMState:
    """Start the chains from the data, and the parameters from the problem's.

    Without ``persists``, the moves that only persistence needs are left out.
    """
    alpha, beta, *shortcuts = problem.start
    odds = [chance / (1 - sum(shortcuts)) for chance in shortcuts]
    point = jnp.log(jnp.stack([alpha / beta, beta, *odds, 1, 1]))
    point = jnp.clip(point, _LOWEST, _HIGHEST)
    prior = _prior(point, problem, persists)

    def start(key: Array, model: normal_model.NormalModel) -> normal_model.ChainState:
        return normal_model.init(key, model._replace(prior=prior), max_clusters=max_clusters)

    chains = jax.vmap(start)(jax.random.split(key, len(problem.models.y)), problem.models)
    return EMState(point, _ADAM.init(point), chains)


@partial(jax.jit, static_argnames="persists")
@for_device()
def advance(
    key: Array, state: EMState, problem: EMProblem, rates: Array, *, persists: bool
) -> tuple[EMState, Array, Array]:
    """Take one step at each learning rate.

    Returns:
        The last state, the parameters after each step with the base's shift and stretch, and the
        most clusters in any chain.
    """
    models = problem.models

    def log_prior(point: Array, chains: normal_model.ChainState) -> Array:
        labels = _prior(point, problem, persists).log_prob_terms(chains.labels, models.length).sum()
        shift, stretch = _parameters(point, problem)[4:]
        atoms = (chains.atoms.T - models.base.loc) / models.base.scale
        used = jnp.arange(len(atoms))[:, None] < chains.num_clusters
        # One atom's worth of the starting base stops a lone cluster from shrinking it to nothing.
        anchor = norm.logpdf(jnp.array([-1.0, 1.0]), shift, stretch).mean()
        return labels + anchor + norm.logpdf(atoms, shift, stretch).sum(where=used)

    def step(state: EMState, inputs: tuple[Array, Array]) -> tuple[EMState, Any]:
        key, rate = inputs
        prior = _prior(state.point, problem, persists)
        shift, stretch = _parameters(state.point, problem)[4:]

        def move(
            key: Array, now: normal_model.ChainState, model: normal_model.NormalModel
        ) -> normal_model.ChainState:
            base = Normal(model.base.loc + shift * model.base.scale, stretch * model.base.scale)
            model = model._replace(prior=prior, base=base)
            return normal_model.step(key, now, model, max_clusters=len(now.atoms))

        chains = jax.vmap(move)(jax.random.split(key, len(models.y)), state.chains, models)
        gradient = jax.grad(log_prior)(state.point, chains)
        direction, optimiser = _ADAM.update(gradient, state.optimiser)
        point = jnp.clip(state.point + rate * _PACE * direction, _LOWEST, _HIGHEST)
        seen = _parameters(point, problem), chains.num_clusters.max()
        return EMState(point, optimiser, chains), seen

    state, (trace, clusters) = lax.scan(step, state, (jax.random.split(key, len(rates)), rates))
    return state, trace, clusters.max()


def _parameters(point: Array, problem: EMProblem) -> Array:
    # Data fix alpha / beta far better than either, so the ratio is a coordinate of its own.
    beta = jnp.where(problem.free[1], jnp.exp(point[1]), problem.start[1])
    odds = jnp.where(problem.free[2:4], jnp.exp(point[2:4]), 0)
    shortcuts = odds / (1 + odds.sum()) * (1 - problem.start[2:].sum(where=~problem.free[2:4]))
    moved = jnp.stack([jnp.exp(point[0]) * beta, beta, *shortcuts, point[4], jnp.exp(point[5])])
    return jnp.where(problem.free, moved, jnp.append(problem.start, jnp.array([0, 1])))


def _prior(point: Array, problem: EMProblem, persists: bool) -> BetaGOS:
    *others, persistence = _parameters(point, problem)[:4]
    parameters = *others, persistence if persists else 0.0
    return family_prior(problem.models.y.shape[-1], problem.growth, parameters)
