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

from numpyro_betagos.gibbs import chain
from numpyro_betagos.gibbs.evidence import NormalBase
from numpyro_betagos.priors.family import family_prior

# The coordinates are log(alpha / beta), log(beta), the log odds of innovation, and the base's
# shift and log stretch, in units of the models' own base.
_LOWEST = np.array([-12.0, -5.0, -20.0, -10.0, -10.0])
_HIGHEST = np.array([16.0, 7.0, 7.0, 10.0, 10.0])
_PACE = np.array([1.0, 1.0, 1.0, 0.1, 0.25])
_ADAM = optax.scale_by_adam(b1=0.5, b2=0.98)


class Problem(NamedTuple):
    """What stays fixed.

    Attributes:
        models: One model for each chain, stacked and padded to one length. Their prior is unused.
        growth: How much ``alpha`` grows with each position.
        start: The first ``alpha``, ``beta`` and ``innovation``.
        free: Which of those three, and of the base's mean and scale, are estimated.
    """

    models: chain.NormalModel
    growth: Array
    start: Array
    free: Array


class State(NamedTuple):
    """The unconstrained parameters, the optimiser's state and the chains."""

    point: Array
    optimiser: Any
    chains: chain.ChainState


@partial(jax.jit, static_argnames="max_clusters")
def init(key: Array, problem: Problem, *, max_clusters: int) -> State:
    """Start the chains from the data, and the parameters from the problem's."""
    alpha, beta, innovation = problem.start
    point = jnp.log(jnp.stack([alpha / beta, beta, innovation / (1 - innovation), 1, 1]))
    point = jnp.clip(point, _LOWEST, _HIGHEST)
    prior = _prior(point, problem)

    def start(key: Array, model: chain.NormalModel) -> chain.ChainState:
        return chain.init(key, model._replace(prior=prior), max_clusters=max_clusters)

    chains = jax.vmap(start)(jax.random.split(key, len(problem.models.y)), problem.models)
    return State(point, _ADAM.init(point), chains)


@jax.jit
def advance(key: Array, state: State, problem: Problem, rates: Array) -> tuple[State, Array, Array]:
    """Take one step at each learning rate.

    Returns:
        The last state, the parameters after each step with the base's shift and stretch, and the
        most clusters in any chain.
    """
    models = problem.models

    def log_prior(point: Array, chains: chain.ChainState) -> Array:
        labels = _prior(point, problem).log_prob_terms(chains.labels, models.length).sum()
        shift, stretch = _parameters(point, problem)[3:]
        atoms = (chains.atoms.T - models.base.loc) / models.base.scale
        used = jnp.arange(len(atoms))[:, None] < chains.num_clusters
        # One atom's worth of the starting base stops a lone cluster from shrinking it to nothing.
        anchor = norm.logpdf(jnp.array([-1.0, 1.0]), shift, stretch).mean()
        return labels + anchor + norm.logpdf(atoms, shift, stretch).sum(where=used)

    def step(state: State, inputs: tuple[Array, Array]) -> tuple[State, Any]:
        key, rate = inputs
        prior = _prior(state.point, problem)
        shift, stretch = _parameters(state.point, problem)[3:]

        def move(key: Array, now: chain.ChainState, model: chain.NormalModel) -> chain.ChainState:
            base = NormalBase(model.base.loc + shift * model.base.scale, stretch * model.base.scale)
            model = model._replace(prior=prior, base=base)
            return chain.step(key, now, model, max_clusters=len(now.atoms))

        chains = jax.vmap(move)(jax.random.split(key, len(models.y)), state.chains, models)
        gradient = jax.grad(log_prior)(state.point, chains)
        direction, optimiser = _ADAM.update(gradient, state.optimiser)
        point = jnp.clip(state.point + rate * _PACE * direction, _LOWEST, _HIGHEST)
        seen = _parameters(point, problem), chains.num_clusters.max()
        return State(point, optimiser, chains), seen

    state, (trace, clusters) = lax.scan(step, state, (jax.random.split(key, len(rates)), rates))
    return state, trace, clusters.max()


def _parameters(point: Array, problem: Problem) -> Array:
    # Data fix alpha / beta far better than either, so the ratio is a coordinate of its own.
    beta = jnp.where(problem.free[1], jnp.exp(point[1]), problem.start[1])
    moved = jnp.stack(
        [jnp.exp(point[0]) * beta, beta, jax.nn.sigmoid(point[2]), point[3], jnp.exp(point[4])]
    )
    return jnp.where(problem.free, moved, jnp.append(problem.start, jnp.array([0, 1])))


def _prior(point: Array, problem: Problem) -> Any:
    return family_prior(problem.models.y.shape[-1], problem.growth, _parameters(point, problem)[:3])
