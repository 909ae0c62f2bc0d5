"""Bottom-up segmentation by least squares, used only to start chains."""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import group_sums
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write

_GROWTH = 2**0.5
_GENTLE_PASSES = 20
_FULL_PASSES = 3
_MOST_PASSES = 400  # enough for the allowance to overflow, and so to merge everything


class Evidence(NamedTuple):
    """A rough estimate of each observation's atom, shape ``(n, d)``, and its precision ``(n,)``."""

    value: Array
    precision: Array

    def pooled(self, group: Array, count: int) -> "Evidence":
        """Return the mean and the total precision of each group."""
        rows = jnp.column_stack([self.precision, self.precision[:, None] * self.value])
        precision, total = jnp.split(group_sums(rows, group, count), [1], axis=1)
        return Evidence(total / jnp.where(precision > 0, precision, 1), precision[:, 0])


def merge_neighbours(evidence: Evidence, penalty: Array, most: ArrayLike) -> Array:
    """Merge neighbouring runs, most alike first, and return each position's run.

    Args:
        evidence: Values and their precisions.
        penalty: For each position, the loss of log likelihood at which a run that starts there
            stays apart from the one before.
        most: Merging goes on beyond the penalty until there are no more runs than this.
    """
    size = len(penalty)

    def merge_once(state: tuple[Array, ...]) -> tuple[Array, ...]:
        done, count, runs, starts = state
        power = jnp.minimum(done - _GENTLE_PASSES, 0)
        power += jnp.maximum(done - _GENTLE_PASSES - _FULL_PASSES, 0)
        allowance = _GROWTH ** power.astype(penalty.dtype)

        def visit(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            last, value, precision, start, merged, merged_starts = state
            next_value, next_precision = read(runs, i)[:-1], read(runs, i)[-1]
            gap, total = next_value - value, precision + next_precision
            share = next_precision / jnp.where(total > 0, total, 1)
            loss = 0.5 * precision * share * jnp.sum(gap * gap)
            apart = loss > allowance * read(penalty, read(starts, i))
            last += apart
            value = jnp.where(apart, next_value, value + share * gap)
            precision = jnp.where(apart, next_precision, total)
            start = jnp.where(apart, read(starts, i), start)
            merged = write(merged, last, jnp.append(value, precision))
            return last, value, precision, start, merged, write(merged_starts, last, start)

        zero, nothing = jnp.int32(0), jnp.zeros((), runs.dtype)
        empty = jnp.zeros_like(runs), jnp.full_like(starts, size)
        start: tuple[Array, ...] = (zero, empty[0][0, :-1], nothing, zero, *empty)
        # Runs beyond the count are empty. A batched loop must not stop early: see loops.serial.
        last, *_, runs_after, starts_after = lax.platform_dependent(
            cpu=lambda: native_loop(count, visit, start),
            default=lambda: lax.fori_loop(zero, jnp.int32(size), visit, start),
        )
        return done + 1, last + 1, runs_after, starts_after

    def unfinished(state: tuple[Array, ...]) -> Array:
        done, count, *_ = state
        return (done < _GENTLE_PASSES + _FULL_PASSES) | (count > most) & (done < _MOST_PASSES)

    singles = jnp.column_stack(evidence), jnp.arange(size, dtype="int32")
    start = cast(tuple[Array, ...], (jnp.int32(0), jnp.int32(size), *singles))
    *_, starts = lax.while_loop(unfinished, merge_once, start)
    return jnp.cumsum(jnp.zeros_like(starts).at[starts].set(1, mode="drop"), dtype=jnp.int32) - 1
