"""The two compiled programs of a batch of chains: one starts it, and one advances it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding
from jax.typing import DTypeLike

from numpyro_betagos.batching.compiling import Jitted
from numpyro_betagos.batching.jobs import Draws, Problem
from numpyro_betagos.gibbs.loops.serial import write
from numpyro_betagos.process.devices import Placement
from numpyro_betagos.process.loop_forms import Form, in_form

_AXIS = "chains"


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

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.place.devices), (_AXIS,))

    @property
    def sharding(self) -> Sharding:
        """Splits the first axis over the devices."""
        return NamedSharding(self.mesh, PartitionSpec(_AXIS))

    def stacked(self, shape: tuple[int, ...], dtype: DTypeLike) -> jax.ShapeDtypeStruct:
        """Describe an array with one entry of ``shape`` for each chain."""
        with jax.enable_x64(self.place.x64):
            dtype = jax.dtypes.canonicalize_dtype(dtype)
        lanes = self.width * len(self.place.devices)
        return jax.ShapeDtypeStruct((lanes, *shape), dtype, sharding=self.sharding)

    def lanes(self) -> Lane:
        """Describe the inputs of a batch."""
        problem = self.layout.tree.unflatten([self.stacked(*leaf) for leaf in self.layout.leaves])
        count = self.stacked((), np.int32)
        return Lane(problem, count, count, self.stacked((2,), np.uint32))

    def states(self) -> Any:
        """Describe the states of a batch."""
        states = jax.eval_shape(start_program(self).function, (self.lanes(),))
        return jax.tree.map(lambda x: self.stacked(x.shape[1:], x.dtype), states)


def start_program(shape: Shape) -> Jitted:
    """Return the program that takes lanes and gives their first states."""
    return Jitted(_spread(partial(_start, shape), shape), ((shape.lanes(),),))


def advance_program(shape: Shape) -> Jitted:
    """Return the program that runs some iterations.

    It takes lanes and states, and then the number of the first iteration, how many to run and
    whether to record them. It gives the new states, and :class:`Draws` with ``chunk`` rows.
    """
    arguments = (shape.lanes(), shape.states()), np.int32(0), np.int32(0), np.False_
    return Jitted(_spread(partial(_advance, shape), shape, shared=3), arguments)


def _spread(one_chain: Callable[..., Any], shape: Shape, shared: int = 0) -> jax.stages.Wrapped:
    """Run a function of one chain on every chain of every device."""

    def on_device(own: tuple[Any, ...], *common: Array) -> Any:
        with in_form(shape.form):
            if shape.width > 1:
                return jax.vmap(lambda own: one_chain(*own, *common))(own)
            result = one_chain(*jax.tree.map(lambda x: x[0], own), *common)
        return jax.tree.map(lambda x: x[None], result)

    if len(shape.place.devices) == 1:
        return jax.jit(on_device)
    split = PartitionSpec(_AXIS)
    specs = (split, *[PartitionSpec()] * shared)
    return jax.jit(
        jax.shard_map(on_device, mesh=shape.mesh, in_specs=specs, out_specs=split, check_vma=False)
    )


def _key(lane: Lane, iteration: Array | int) -> Array:
    return jax.random.fold_in(
        jax.random.wrap_key_data(lane.key_data, impl="threefry2x32"), iteration
    )


def _start(shape: Shape, lane: Lane) -> Any:
    return lane.problem.init(_key(lane, 0), lane.length, shape.max_clusters)


def _advance(
    shape: Shape, lane: Lane, state: Any, first: Array, count: Array, record: Array
) -> tuple[Any, Draws]:
    def step(sweep: Array, state: Any) -> Any:
        return lane.problem.step(_key(lane, sweep), state, lane.length, shape.max_clusters)

    def draw(state: Any) -> Draws:
        return lane.problem.draw(state, lane.length, record)

    def iterate(i: Array, carry: tuple[Any, Draws]) -> tuple[Any, Draws]:
        state, draws = carry
        sweep = (first + i) * lane.sweeps + 1
        state = lax.fori_loop(sweep, sweep + lane.sweeps, step, state)
        return state, jax.tree.map(lambda rows, x: write(rows, i, x), draws, draw(state))

    one = jax.eval_shape(draw, state)
    empty = jax.tree.map(lambda x: jnp.zeros((shape.chunk, *x.shape), x.dtype), one)
    return lax.fori_loop(jnp.int32(0), count, iterate, (state, empty))
