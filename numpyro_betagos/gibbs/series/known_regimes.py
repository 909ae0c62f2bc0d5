"""A series among regimes whose atoms are known, by the forward and backward passes of an HMM.

Under ``BetaGOS.long_memory``, a row that leaves its run joins a regime with a probability near that
regime's share. Holding the shares fixed gives a quick estimate of the evidence that regimes recur.
"""

import jax.numpy as jnp
from jax import Array, lax


def smooth(table: Array, shares: Array, leaves: Array) -> tuple[Array, Array, Array]:
    """Return each row's likelihood given the past, and two ``(n, regimes)`` probabilities.

    They are that a row is in each regime, and that it left its run to get there.

    Args:
        table: The likelihood of each row in each regime. Rows of ones are padding.
        shares: The chance of each regime, for a row that leaves its run.
        leaves: Each row's chance to do so. That of the first is 1.
    """

    def forward(now: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        joint = ((1 - row[1]) * now + row[1] * shares) * row[0]
        return joint / joint.sum(), (joint, joint.sum())

    def backward(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        fit = later * row[0]
        return (1 - row[1]) * fit + row[1] * jnp.sum(shares * fit), later

    joint, gain = lax.scan(forward, shares, (table, leaves))[1]
    scaled = table / gain[:, None]
    later = lax.scan(backward, jnp.ones_like(shares), (scaled, leaves), reverse=True)[1]
    return gain, joint / gain[:, None] * later, leaves[:, None] * shares * scaled * later
