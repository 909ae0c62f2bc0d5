"""What is to be sampled, described without touching a device."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple, Protocol

import numpy as np

from numpyro_betagos.process.pairing import PairingDistribution

_SMALL_BUCKETS = (256, 1024, 4096, 12288)
_LEAST_STEP = 32768


class Problem(NamedTuple):
    """One sequence under the model of :mod:`numpyro_betagos.gibbs.normal_model`, in NumPy.

    ``prior`` holds the arguments of the job's prior class: scalars, or one value per observation.
    One that is left out is known to be zero, and the moves that are compiled depend on that.
    """

    y: np.ndarray
    weight: np.ndarray
    prior: Mapping[str, np.ndarray | float]
    base_loc: float
    base_scale: float
    noise_shape: float
    noise_scale: float
    df: float | None


class Draws(NamedTuple):
    """Consecutive states of one chain. The first axis of every field is the iteration."""

    labels: np.ndarray
    cluster: np.ndarray
    atoms: np.ndarray
    num_clusters: np.ndarray
    tau: np.ndarray
    log_density: np.ndarray


class Recorder(Protocol):
    """Keeps what is wanted of one chain, so that no one holds all its draws."""

    def add(self, draws: Draws) -> None:
        """Take in the next draws. They may be views of a much larger array."""


@dataclass(frozen=True)
class Job:
    """One chain.

    Attributes:
        problem: The data and the prior.
        prior_class: The class of the labels' prior.
        entropy: Non-negative integers that, with the problem, decide every draw.
        make_recorder: Gives an empty recorder. It is called again if the chain is run again.
        max_clusters: The first cap to try.
        sweeps: Steps of the chain in one iteration.
    """

    problem: Problem
    prior_class: type[PairingDistribution]
    entropy: tuple[int, ...]
    make_recorder: Callable[[], Recorder]
    max_clusters: int | None = None
    sweeps: int = 1

    @property
    def length(self) -> int:
        return len(self.problem.y)


def bucket(length: int) -> int:
    """Return the length to pad to. It depends on nothing else, and so neither do the draws.

    Short sequences are cheaper to pad than to compile for, so their buckets are far apart.
    """
    for size in _SMALL_BUCKETS:
        if length <= size:
            return size
    step = max(_LEAST_STEP, 1 << (length.bit_length() - 3))
    return -(-length // step) * step


def default_cap(size: int) -> int:
    """Return a cap on clusters that few sequences reach and that costs next to nothing."""
    return 32 + 2 * isqrt(size)


def padded(problem: Problem, size: int) -> Problem:
    """Return the problem with every sequence brought to ``size``."""
    length = len(problem.y)

    def pad(values: np.ndarray | float) -> np.ndarray:
        return np.pad(np.broadcast_to(values, length), (0, size - length), "edge")

    prior = {name: pad(values) for name, values in problem.prior.items()}
    return problem._replace(y=pad(problem.y), weight=pad(problem.weight), prior=prior)
