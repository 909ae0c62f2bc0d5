"""Matching a prior's summaries to targets with L-BFGS. Call it with float64 enabled."""

from collections.abc import Collection
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from numpyro_betagos.priors.family import PARAMETERS, family_prior
from numpyro_betagos.process.theory.memory import expected_run_length
from numpyro_betagos.process.theory.moments import expected_clusters, num_clusters_variance

Targets = dict[str, float]

SUMMARIES = {
    "clusters": expected_clusters,
    "run_length": expected_run_length,
    "clusters_sd": lambda prior: jnp.sqrt(num_clusters_variance(prior)),
}

# The last two coordinates are innovation's share of what a held persistence leaves, and walking's
# share of what innovation leaves. Below its bound, float32 cannot hold persistence to 0.2%.
_LOWEST = np.array([1e-4, 1e-3, 1e-12, 3e-5])
_HIGHEST = np.array([1e8, 1e4, 0.9999, 1.0])
_MAX_STEPS = 150
_SOLVED = 1e-11


def search(
    length: int,
    growth: float,
    start: list[float],
    free: Collection[str],
    targets: Targets,
    weights: Targets,
) -> tuple[list[float], Targets]:
    """Minimise the weighted squared log ratios of the summaries to their targets.

    Args:
        length: The length of the sequence.
        growth: How much ``alpha`` grows with each position.
        start: The first ``alpha``, ``beta``, ``innovation`` and ``persistence``.
        free: The names of those that may move.
        targets: Values for some of ``SUMMARIES``.
        weights: How much each counts.

    Returns:
        The best parameters, and those of their summaries that have a weight.
    """
    moves = [name in free for name in PARAMETERS]
    goals = [targets.get(name, 1.0) for name in SUMMARIES]
    pulls = [weights.get(name, 0.0) for name in SUMMARIES]
    arrays = (np.asarray(part, float) for part in (growth, start, moves, goals, pulls))
    parameters, reached = _search(length, *arrays)
    return parameters.tolist(), dict(zip(SUMMARIES, reached.tolist(), strict=True))


@partial(jax.jit, static_argnums=0)
def _search(
    length: int, growth: Array, start: Array, free: Array, targets: Array, weights: Array
) -> tuple[Array, Array]:
    low, width = np.log(_LOWEST), np.log(_HIGHEST / _LOWEST)
    room = jnp.where(free[3], 1, 1 - start[3])

    # A sine keeps the parameters within bounds, and leaves no plateau beyond them to be lost on.
    def parameters(point: Array) -> Array:
        moved = jnp.exp(low + width * (1 + jnp.sin(2 * point / width)) / 2)
        jump = jnp.where(free[2], moved[2] * room, start[2])
        moved = moved.at[2].set(jump).at[3].set((1 - jump) * (1 - moved[3]))
        return jnp.where(free, moved, start)

    def loss(point: Array) -> tuple[Array, Array]:
        prior = family_prior(length, growth, parameters(point))
        reached = jnp.stack(
            [
                lax.cond(weight > 0, summary, lambda _: jnp.ones(()), prior)
                for weight, summary in zip(weights, SUMMARIES.values(), strict=True)
            ]
        )
        return jnp.sum((weights * jnp.log(reached / targets)) ** 2), reached

    def value(point: Array) -> Array:
        return loss(point)[0]

    optimiser = optax.lbfgs()

    def step(carry: tuple[Array, optax.OptState, Array]) -> tuple[Array, optax.OptState, Array]:
        point, state, _ = carry
        now, gradient = optax.value_and_grad_from_state(value)(point, state=state)
        move, state = optimiser.update(
            gradient, state, point, value=now, grad=gradient, value_fn=value
        )
        return point + move, state, now

    def improving(carry: tuple[Array, optax.OptState, Array]) -> Array:
        _, state, before = carry
        count, now = optax.tree.get(state, "count"), optax.tree.get(state, "value")
        return (count == 0) | (count < _MAX_STEPS) & (now > _SOLVED) & (now < before * (1 - 1e-6))

    shares = start.at[2].divide(room).at[3].set(jnp.maximum(1 - start[3] / (1 - start[2]), 0))
    inside = jnp.clip(2 * (jnp.log(shares) - low) / width - 1, -0.999, 0.999)
    point = jnp.arcsin(inside) * width / 2
    point, _, _ = lax.while_loop(improving, step, (point, optimiser.init(point), jnp.array(0.0)))
    return parameters(point), loss(point)[1]
