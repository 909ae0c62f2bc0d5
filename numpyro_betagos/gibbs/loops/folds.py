"""Recurrences whose steps can be composed, in the form that suits the device."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.process.loop_forms import by_platform
from numpyro_betagos.process.parallel import prefix_scan


class Recurrence(NamedTuple):
    """A recurrence over the rows of some arrays. Its first row must make the start irrelevant.

    Attributes:
        advance: From a state and a row, gives the next state and a tuple of outputs.
        summarise: Gives what a row does to any state.
        join: Gives what two such steps do in turn. It must be associative.
        state: Gives the state after all the steps so far, joined.
    """

    advance: Callable[..., tuple[Any, tuple[Array, ...]]]
    summarise: Callable[..., Any]
    join: Callable[[Any, Any], Any]
    state: Callable[[Any], Any]

    def run(self, *inputs: Array, count: Array, reverse: bool = False) -> tuple[Array, ...]:
        """Return the outputs for the first ``count`` rows, and zeros for the others."""
        size = len(inputs[0])

        def in_turn() -> tuple[Array, ...]:
            def visit(done: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
                i = count - 1 - done if reverse else done
                state, outputs = self.advance(now[0], *(read(part, i) for part in inputs))
                return state, tuple(map(write, now[1], [i] * len(outputs), outputs))

            row = [part[0] for part in inputs]
            start = jax.tree.map(jnp.zeros_like, self.state(self.summarise(*row)))
            shapes = jax.eval_shape(self.advance, start, *row)[1]
            empty: Any = tuple(jnp.zeros((size, *x.shape), x.dtype) for x in shapes)
            return tuple(native_loop(count, visit, (start, empty))[1])

        def at_once() -> tuple[Array, ...]:
            index = jnp.arange(size)
            order = jnp.where(index < count, count - 1 - index, index) if reverse else slice(None)
            rows = [part[order] for part in inputs]
            after = self.state(prefix_scan(self.join, jax.vmap(self.summarise)(*rows)))
            before = jax.tree.map(lambda x: jnp.roll(x, 1, 0).at[0].set(0), after)
            _, outputs = jax.vmap(self.advance)(before, *rows)
            return tuple(jnp.where(index < count, x[order].T, 0).T for x in outputs)

        return by_platform(cpu=in_turn, default=at_once)
