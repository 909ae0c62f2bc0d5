"""The driver of every chain: which iterations are kept, and the program that runs a block of them.

``CompiledMCMC`` hands it the kernel, and :mod:`numpyro_betagos.batching.run` the built-in models.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from numpyro_betagos.gibbs.loops.serial import write
from numpyro_betagos.process.devices import Device

State = TypeVar("State")
Draw = TypeVar("Draw")

_AXIS = "chains"


class Block(NamedTuple):
    """What one call of a program runs.

    Attributes:
        first: The number of iterations before the block.
        steps: The iterations that lead to each draw. Zeros pad them to one length in all blocks.
        is_kept: Whether warm-up is over.
    """

    first: np.int32
    steps: np.ndarray
    is_kept: np.bool_

    @property
    def num_draws(self) -> int:
        return int(np.count_nonzero(self.steps))

    @property
    def end(self) -> int:
        """The number of iterations after the block."""
        return int(self.first + self.steps.sum())


def blocks(
    num_warmup: int, num_samples: int, rows: int, thinning: int = 1, warmup_thinning: int = 1
) -> Iterator[Block]:
    """Cut a run into blocks of at most ``rows`` draws. Like NumPyro, it keeps the last state."""
    unkept, total = num_warmup + num_samples % thinning, num_warmup + num_samples
    phases = (0, unkept, warmup_thinning, np.False_), (unkept, total, thinning, np.True_)
    for start, stop, stride, is_kept in phases:
        for first in range(start, stop, rows * stride):
            ends = np.minimum(first + stride * np.arange(rows + 1), stop)
            yield Block(np.int32(first), np.diff(ends).astype(np.int32), is_kept)


def run_block(
    step: Callable[[Array, State], State], draw: Callable[[State], Draw], state: State, block: Block
) -> tuple[State, Draw]:
    """Advance one chain by ``step(iteration, state)``. Return its state, and a row of each draw."""
    draw = jax.jit(draw)  # It is then traced only once.

    def record(row: Array, carry: tuple[Array, State, Draw]) -> tuple[Array, State, Draw]:
        first, state, draws = carry
        state = lax.fori_loop(first, end := first + block.steps[row], step, state)
        return end, state, jax.tree.map(lambda rows, x: write(rows, row, x), draws, draw(state))

    one = jax.eval_shape(draw, state)
    empty = jax.tree.map(lambda x: jnp.zeros((len(block.steps), *x.shape), x.dtype), one)
    count = jnp.sum(block.steps > 0, dtype=jnp.int32)
    return lax.fori_loop(jnp.int32(0), count, record, (jnp.asarray(block.first), state, empty))[1:]


def by_chain(devices: Sequence[Device]) -> NamedSharding:
    """Return the sharding that splits a first axis over the devices."""
    return NamedSharding(Mesh(np.array(devices), (_AXIS,)), PartitionSpec(_AXIS))


def over_chains(
    one_chain: Callable[[State], Draw], devices: Sequence[Device] = ()
) -> Callable[[State], Draw]:
    """Map a function over a first axis of chains, of which each device takes an equal share."""

    def on_device(chains: State) -> Draw:
        if len(jax.tree.leaves(chains)[0]) > 1:
            return jax.vmap(one_chain)(chains)
        # Under vmap a lone chain would take both ways at every branch.
        return jax.tree.map(lambda x: x[None], one_chain(jax.tree.map(lambda x: x[0], chains)))

    if len(devices) <= 1:
        return on_device
    mesh, split = by_chain(devices).mesh, PartitionSpec(_AXIS)
    return jax.shard_map(on_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
