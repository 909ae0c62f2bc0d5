"""Running sums and extremes of one sequence.

On a CPU a plain loop runs several times faster than JAX's parallel scans, and compiles sooner.
"""

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.process.loop_forms import by_platform


def running_sum(values: Array, reverse: bool = False, exclusive: bool = False) -> Array:
    """Return the cumulative sum along the first axis. Booleans are counted.

    An exclusive sum leaves out each value itself. Shifting the result would do the same, but XLA
    does not vectorise whatever it fuses with a shift.
    """
    if values.dtype == bool:
        values = values.astype(jnp.int32)

    def add(state: tuple[Array, Array], value: Array) -> tuple[tuple[Array, Array], Array]:
        total, lost = state
        if jnp.issubdtype(values.dtype, jnp.floating):  # Kahan's compensation
            value += lost
            lost = value - ((total + value) - total)
        return (total + value, lost), total if exclusive else total + value

    def loop(values: Array) -> Array:
        return lax.scan(add, 2 * (jnp.zeros_like(values[0]),), values, reverse=reverse)[1]

    def parallel(values: Array) -> Array:
        if exclusive:
            values = jnp.roll(values, -1 if reverse else 1, 0).at[-1 if reverse else 0].set(0)
        return lax.cumsum(values, reverse=reverse)

    return by_platform(values, cpu=loop, default=parallel)


def least_after(values: Array, last: int) -> Array:
    """Return the least of the values after each position, and of ``last``."""

    def lower(least: Array, value: Array) -> tuple[Array, Array]:
        return jnp.minimum(least, value), least

    def loop(values: Array) -> Array:
        return lax.scan(lower, jnp.asarray(last, values.dtype), values, reverse=True)[1]

    def parallel(values: Array) -> Array:
        return lax.cummin(jnp.roll(values, -1).at[-1].set(last), reverse=True)

    return by_platform(values, cpu=loop, default=parallel)
