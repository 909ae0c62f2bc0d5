"""What is to be sampled, described without touching a device."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax import Array

Rows = TypeVar("Rows")

CAP_GROWTH = 4  # A chain that reaches its cap on clusters is run again with this many times more.
_SMALL_BUCKETS = (256, 1024, 4096, 12288)
_LEAST_STEP = 32768


class Draws(NamedTuple):
    """Consecutive states of one chain. The first axis of every array is the iteration.

    ``traces`` holds ``num_clusters``, and whatever else the model learns. A model whose clusters
    are runs puts their starts there, and has ``None`` for ``labels`` and ``cluster``.
    """

    labels: Any
    cluster: Any
    atoms: Any
    traces: Mapping[str, Any]


class Problem(Protocol):
    """One sequence, its prior and its sampler, as a tree of NumPy arrays and numbers.

    Problems of one type and shape share their compiled programs. The last three methods are called
    on the padded problem, on the device, with its true ``length`` and the ``cap`` on clusters.
    """

    @property
    def length(self) -> int:
        """The number of observations."""

    def padded(self, size: int) -> "Problem":
        """Return the problem with every sequence brought to ``size``."""

    def init(self, key: Array, length: Array, cap: int) -> Any:
        """Return the first state."""

    def step(self, key: Array, state: Any, length: Array, cap: int) -> Any:
        """Return the next state."""

    def draw(self, state: Any, length: Array, is_kept: Array) -> Draws:
        """Return what is recorded of a state. Unless it ``is_kept``, only the clusters matter."""


class Recorder(Protocol):
    """Keeps what is wanted of one chain, so that no one holds all its draws."""

    def add(self, draws: Draws) -> None:
        """Take in the next draws. They may be views of a much larger array."""


@dataclass(frozen=True)
class Job:
    """One chain.

    Attributes:
        problem: The data, the prior and the sampler.
        entropy: Non-negative integers that, with the problem, decide every draw.
        make_recorder: Gives an empty recorder. It is called again if the chain is run again.
        max_clusters: The first cap to try.
        sweeps: Steps of the chain in one iteration.
        least_size: Shorter problems are padded as if they were this long, to share a program.
    """

    problem: Problem
    entropy: tuple[int, ...]
    make_recorder: Callable[[], Recorder]
    max_clusters: int | None = None
    sweeps: int = 1
    least_size: int = 0

    @property
    def length(self) -> int:
        return self.problem.length

    @property
    def size(self) -> int:
        """The padded length."""
        return bucket(max(self.length, self.least_size))


def bucket(length: int) -> int:
    """Return the length to pad to. It depends on nothing else, and so neither do the draws.

    Short sequences are cheaper to pad than to compile for, so their buckets are far apart.
    """
    for size in _SMALL_BUCKETS:
        if length <= size:
            return size
    step = max(_LEAST_STEP, 1 << (length.bit_length() - 3))
    return -(-length // step) * step


def cap_for(count: int, least: int) -> int:
    """Return a cap that holds ``count`` clusters: one that a run from ``least`` would come to."""
    while least < count:
        least *= CAP_GROWTH
    return least


def pad(rows: Rows, size: int, mode: Literal["constant", "edge"] = "constant") -> Rows:
    """Bring each array of a tree to ``size`` rows, by adding zeros or repeating its last row."""

    def one(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1), mode)

    return jax.tree.map(one, rows)
