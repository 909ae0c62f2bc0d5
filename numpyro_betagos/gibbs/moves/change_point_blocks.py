"""The filter of change points on a CPU, eight runs at a time.

That is three times quicker where a run's weight takes many operations, and it needs a likelihood
whose ``extend`` takes runs along a last axis and does not read their first pieces.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.loops.choice import IMPOSSIBLE
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write

_LANES = 8


def filter_in_blocks(likelihood: Any, pieces: Array, steps: Array, count: Array) -> Array:
    """For each piece, draw where its run starts, as if the run ended with it."""
    lane = jnp.arange(_LANES, dtype=jnp.int32)

    def extend(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, log_total, log_weights, runs, run_start = state
        _, continuing, free, uniform = read(steps, j)
        piece, shift = read(pieces, j), continuing - log_total
        first = jnp.where(free > 0, first, j)
        blocks = first // _LANES, j // _LANES + 1

        def update(block: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
            (log_weights, runs, top), k = now, block * _LANES + lane
            gain, grown = likelihood.extend(None, old := read(runs, block), piece)
            new = read(log_weights, block) + jnp.where(k < j, shift, 0) + jnp.where(k <= j, gain, 0)
            log_weights = write(log_weights, block, jnp.where(k < first, IMPOSSIBLE, new))
            top = jnp.maximum(top, jnp.where(k <= j, read(log_weights, block), IMPOSSIBLE))
            return log_weights, write(runs, block, jnp.where(k <= j, grown, old)), top

        nothing = jnp.zeros(_LANES, shift.dtype)
        start = log_weights, runs, nothing + IMPOSSIBLE
        log_weights, runs, tops = lax.fori_loop(*blocks, update, start)
        top = tops.max()

        def weights(block: Array) -> Array:
            return jnp.where(block * _LANES + lane <= j, jnp.exp(read(log_weights, block) - top), 0)

        total = lax.fori_loop(*blocks, lambda block, sums: sums + weights(block), nothing).sum()
        block, goal = lax.while_loop(
            lambda at: (at[1] > weights(at[0]).sum()) & (at[0] + 1 < blocks[1]),
            lambda at: (at[0] + 1, at[1] - weights(at[0]).sum()),
            (blocks[0], uniform * total),
        )
        running = jnp.where(lane[:, None] >= lane, weights(block), 0).sum(1)
        chosen = jnp.minimum(block * _LANES + jnp.sum(running < goal, dtype=jnp.int32), j)
        return first, top + jnp.log(total), log_weights, runs, write(run_start, j, chosen)

    rows = jnp.column_stack([steps[:, 0], likelihood.empty(pieces)])
    rows = jnp.pad(rows, ((0, -len(rows) % _LANES), (0, 0)))
    rows = rows.reshape(-1, _LANES, rows.shape[1]).swapaxes(1, 2)
    start = jnp.int32(0), jnp.zeros(()), rows[:, 0], rows[:, 1:], jnp.zeros(len(steps), jnp.int32)
    return native_loop(count, extend, start)[-1]
