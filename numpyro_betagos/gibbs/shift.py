"""Moving the start of a run by one observation, with the atoms and the weights held fixed.

Under short memory a run starts with a long walk or an innovation. The sweep could move that start
only through a state that pays for two. Here observation ``i`` hands its label to ``i + 1`` and
pairs with ``i - 1``, or takes it back. If nothing else is paired with ``i``, no other observation
changes cluster, so every second position can be tried at once, by Metropolis-Hastings.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.process.labels import INNOVATION, is_root, positions
from numpyro_betagos.process.variates import open_uniform
from numpyro_betagos.process.weights import Weights

_ROUNDS = 6


def shift_starts(
    key: Array,
    labels: Array,
    cluster: Array,
    weights: Weights,
    innovation: ArrayLike,
    log_likelihood: Callable[[Array], Array],
    *,
    length: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Return the new labels and clusters of one sequence. No cluster opens, closes or is renamed.

    Args:
        key: A JAX random key.
        labels: The current labels.
        cluster: Each observation's cluster, under any naming.
        weights: The current weights.
        innovation: The probability of opening a cluster without walking.
        log_likelihood: Maps a cluster for each observation to that observation's log likelihood.
        length: Positions from here on are padding.
    """
    size, index = len(labels), positions(labels)
    movable = (index > 0) & (index + 1 < (size if length is None else length))
    log_jump = jnp.broadcast_to(jnp.log(innovation) - jnp.log1p(-jnp.asarray(innovation)), size)
    neighbourly = jnp.roll(weights.log_stop, 1) - weights.log_stop

    def try_shifts(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (labels, cluster), (parity, uniform) = carry, inputs
        following = jnp.roll(labels, -1)
        children = (
            jnp.zeros_like(index).at[jnp.where(is_root(labels), size, labels)].add(1, mode="drop")
        )
        starts_here = (labels != index - 1) & (following == index) & (children == 1)
        starts_next = (labels == index - 1) & (following != index - 1) & (children == 0)

        handed = jnp.where(starts_here, labels, following)
        opening = jnp.where(
            handed == INNOVATION, jnp.roll(log_jump, -1) - log_jump, weights.log_pass
        )
        target = jnp.where(starts_here, jnp.roll(cluster, 1), jnp.roll(cluster, -1))
        gain = log_likelihood(target) - log_likelihood(cluster)
        gain += jnp.where(starts_here, 1, -1) * (neighbourly + opening)
        moves = (
            movable
            & (index % 2 == parity)
            & (starts_here | starts_next)
            & (gain > jnp.log(uniform))
        )

        own = jnp.where(starts_here, index - 1, jnp.where(handed > index, index, handed))
        passed_on = jnp.where(starts_here, jnp.where(handed == index, index + 1, handed), index)
        labels = jnp.where(
            moves, own, jnp.where(jnp.roll(moves, 1), jnp.roll(passed_on, 1), labels)
        )
        return (labels, jnp.where(moves, target, cluster)), None

    rounds = jnp.arange(_ROUNDS) % 2, open_uniform(key, (_ROUNDS, size))
    return lax.scan(try_shifts, (labels, cluster), rounds)[0]
