"""The two compiled programs of a batch of chains: one starts it, and one advances it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from numpyro_betagos.batching.compiling import Jitted
from numpyro_betagos.batching.driver import Block, by_chain, over_chains, run_block
from numpyro_betagos.batching.jobs import Draws, Problem
from numpyro_betagos.process.devices import Placement
from numpyro_betagos.process.loop_forms import Form, in_form


class Lane(NamedTuple):
    """The inputs of one chain, padded. A batch stacks them."""

    problem: Problem
    length: Any
    sweeps: Any
    key_data: Any


class PaddedLayout(NamedTuple):
    """The structure of a padded problem, and the shape and type of each of its arrays."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], DTypeLike], ...]

    @classmethod
    def of(cls, problem: Problem, size: int) -> "PaddedLayout":
        leaves, tree = jax.tree.flatten(problem.padded(size))
        arrays = map(np.asarray, leaves)
        return cls(
            tree, tuple((x.shape, float if x.dtype.kind == "f" else x.dtype) for x in arrays)
        )


class Shape(NamedTuple):
    """All that a program is compiled for.

    Attributes:
        layout: That of the problems.
        size: The padded length.
        max_clusters: The cap on clusters.
        chunk: The most iterations in one call.
        width: Chains on each device.
        place: The devices that share the batch, and the precision.
        form: That of the loops over observations.
    """

    layout: PaddedLayout
    size: int
    max_clusters: int
    chunk: int
    width: int
    place: Placement
    form: Form

    def stacked(self, shape: tuple[int, ...], dtype: DTypeLike) -> jax.ShapeDtypeStruct:
        """Describe an array with one entry of ``shape`` for each chain."""
        with jax.enable_x64(self.place.x64):
            dtype = jax.dtypes.canonicalize_dtype(dtype)
        lanes = self.width * len(self.place.devices)
        return jax.ShapeDtypeStruct((lanes, *shape), dtype, sharding=by_chain(self.place.devices))

    def lanes(self) -> Lane:
        """Describe the inputs of a batch."""
        problem = self.layout.tree.unflatten([self.stacked(*leaf) for leaf in self.layout.leaves])
        count = self.stacked((), np.int32)
        return Lane(problem, count, count, self.stacked((2,), np.uint32))

    def states(self) -> Any:
        """Describe the states of a batch."""
        states = jax.eval_shape(start_program(self).function, self.lanes())
        return jax.tree.map(lambda x: self.stacked(x.shape[1:], x.dtype), states)


def start_program(shape: Shape) -> Jitted:
    """Return the program that takes lanes and gives their first states."""

    def start(lanes: Lane) -> Any:
        with in_form(shape.form):
            return over_chains(partial(_start, shape), shape.place.devices)(lanes)

    return Jitted(jax.jit(start), (shape.lanes(),))


def advance_program(shape: Shape) -> Jitted:
    """Return the program that takes lanes, states and a block, and gives states and draws."""

    def advance(lanes: Lane, states: Any, block: Block) -> tuple[Any, Draws]:
        with in_form(shape.form):
            return over_chains(partial(_advance, shape, block), shape.place.devices)(
                (lanes, states)
            )

    block = Block(np.int32(0), np.zeros(shape.chunk, np.int32), np.False_)
    return Jitted(jax.jit(advance), (shape.lanes(), shape.states(), block))


def _key(lane: Lane, iteration: Array | int) -> Array:
    return jax.random.fold_in(
        jax.random.wrap_key_data(lane.key_data, impl="threefry2x32"), iteration
    )


def _start(shape: Shape, lane: Lane) -> Any:
    return lane.problem.init(_key(lane, 0), lane.length, shape.max_clusters)


def _advance(shape: Shape, block: Block, chain: tuple[Lane, Any]) -> tuple[Any, Draws]:
    lane, state = chain

    def sweep(number: Array, state: Any) -> Any:
        return lane.problem.step(_key(lane, number), state, lane.length, shape.max_clusters)

    def step(iteration: Array, state: Any) -> Any:
        first = iteration * lane.sweeps + 1
        return lax.fori_loop(first, first + lane.sweeps, sweep, state)

    def draw(state: Any) -> Draws:
        return lane.problem.draw(state, lane.length, jnp.asarray(block.is_kept))

    return run_block(step, draw, state, block)
