"""The two compiled programs of a batch of chains: one starts it, and one advances it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from numpyro_betagos.batching.jobs import Draws, Problem
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.loops.serial import write
from numpyro_betagos.process.forms import Form, in_form
from numpyro_betagos.process.pairing import PairingDistribution

_AXIS = "chains"


def uses_float64() -> bool:
    """Whether JAX works in double precision now, in this thread."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


class Lane(NamedTuple):
    """The inputs of one chain, padded. A batch stacks them."""

    problem: Problem
    length: Any
    sweeps: Any
    key_data: Any


class Shape(NamedTuple):
    """All that a program is compiled for.

    Attributes:
        prior_class: The class of the labels' prior.
        heavy_tails: Whether the noise is Student-t.
        size: The padded length.
        max_clusters: The cap on clusters.
        chunk: The most iterations in one call.
        width: Chains on each device.
        devices: The devices that share the batch.
        x64: Whether to work in double precision.
        omitted: The prior's parameters that are left at zero, which decides the moves.
        form: That of the loops over observations.
    """

    prior_class: type[PairingDistribution]
    heavy_tails: bool
    size: int
    max_clusters: int
    chunk: int
    width: int
    devices: tuple[Any, ...]
    x64: bool
    omitted: tuple[str, ...] = ("persistence",)
    form: Form = "auto"

    @property
    def sharding(self) -> NamedSharding:
        """Splits the first axis over the devices."""
        return NamedSharding(Mesh(np.array(self.devices), (_AXIS,)), PartitionSpec(_AXIS))

    def stacked(self, shape: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        """Describe an array with one entry of ``shape`` for each chain."""
        with jax.enable_x64(self.x64):
            dtype = jax.dtypes.canonicalize_dtype(dtype)
        lanes = self.width * len(self.devices)
        return jax.ShapeDtypeStruct((lanes, *shape), dtype, sharding=self.sharding)

    def lanes(self) -> Lane:
        """Describe the inputs of a batch."""
        sequence, scalar = self.stacked((self.size,), float), self.stacked((), float)
        names = self.prior_class.arg_constraints
        prior: dict[str, Any] = {name: sequence for name in names if name not in self.omitted}
        fields: list[Any] = [sequence, sequence, prior, *[scalar] * 4]
        fields.append(scalar if self.heavy_tails else None)
        count = self.stacked((), np.int32)
        return Lane(Problem(*fields), count, count, self.stacked((2,), np.uint32))

    def states(self) -> normal_model.ChainState:
        """Describe the states of a batch."""
        fields: list[Any] = [
            self.stacked((self.size,), int),
            self.stacked((self.size,), np.int32),
            self.stacked((self.max_clusters,), float),
            self.stacked((), np.int32),
            self.stacked((), float),
        ]
        return normal_model.ChainState(*fields)


def trace_start(shape: Shape) -> Any:
    """Trace the program that takes lanes and gives their first states."""
    with jax.enable_x64(shape.x64), in_form(shape.form):
        return _spread(partial(_start, shape), shape).trace((shape.lanes(),))


def trace_advance(shape: Shape) -> Any:
    """Trace the program that runs some iterations.

    It takes lanes and states, and then the number of the first iteration, how many to run and
    whether to record them. It gives the new states, and :class:`Draws` with ``chunk`` rows.
    """
    with jax.enable_x64(shape.x64), in_form(shape.form):
        program = _spread(partial(_advance, shape), shape, shared=3)
        return program.trace((shape.lanes(), shape.states()), np.int32(0), np.int32(0), np.False_)


def _spread(one_chain: Callable[..., Any], shape: Shape, shared: int = 0) -> Any:
    """Run a function of one chain on every chain of every device."""

    def on_device(own: tuple[Any, ...], *common: Array) -> Any:
        if shape.width > 1:
            return jax.vmap(lambda own: one_chain(*own, *common))(own)
        result = one_chain(*jax.tree.map(lambda x: x[0], own), *common)
        return jax.tree.map(lambda x: x[None], result)

    mesh, split = shape.sharding.mesh, shape.sharding.spec
    specs = (split, *[PartitionSpec()] * shared)
    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    )


def _model(shape: Shape, lane: Lane) -> normal_model.NormalModel:
    y, weight, prior, loc, scale, noise_shape, noise_scale, df = lane.problem
    return normal_model.NormalModel(
        jnp.asarray(y),
        jnp.asarray(weight),
        shape.prior_class(**prior, validate_args=False),
        Normal(loc, scale),
        noise_shape,
        noise_scale,
        lane.length,
        df,
    )


def _key(lane: Lane, iteration: Array | int) -> Array:
    return jax.random.fold_in(
        jax.random.wrap_key_data(lane.key_data, impl="threefry2x32"), iteration
    )


def _start(shape: Shape, lane: Lane) -> normal_model.ChainState:
    return normal_model.init(_key(lane, 0), _model(shape, lane), max_clusters=shape.max_clusters)


def _advance(
    shape: Shape,
    lane: Lane,
    state: normal_model.ChainState,
    first: Array,
    count: Array,
    record: Array,
) -> tuple[normal_model.ChainState, Draws]:
    model = _model(shape, lane)

    def step(sweep: Array, state: normal_model.ChainState) -> normal_model.ChainState:
        return normal_model.step(_key(lane, sweep), state, model, max_clusters=shape.max_clusters)

    def iterate(
        i: Array, carry: tuple[normal_model.ChainState, Draws]
    ) -> tuple[normal_model.ChainState, Draws]:
        state, draws = carry
        sweep = (first + i) * lane.sweeps + 1
        state = lax.fori_loop(sweep, sweep + lane.sweeps, step, state)
        density = lax.cond(
            record, lambda: normal_model.log_density(state, model), lambda: 0 * state.tau
        )
        return state, jax.tree.map(lambda rows, x: write(rows, i, x), draws, _draw(state, density))

    empty = jax.tree.map(
        lambda x: jnp.zeros((shape.chunk, *x.shape), x.dtype), _draw(state, state.tau)
    )
    return lax.fori_loop(jnp.int32(0), count, iterate, (state, empty))


def _draw(state: normal_model.ChainState, log_density: Array) -> Draws:
    return Draws._make((*state, log_density))
