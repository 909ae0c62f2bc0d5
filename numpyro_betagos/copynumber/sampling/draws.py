"""Posterior draws of one chromosome's levels, stored as runs."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from numpyro_betagos.batching.jobs import Draws

TRACES = ("tau", "num_clusters", "log_density")
_BLOCK_VALUES = 2**20
# A chain that would hold more runs than this is thinned. The default model never comes near.
_RUNS_PER_PROBE = 16
_RUNS_ALWAYS_KEPT = 2**17


class Runs(NamedTuple):
    """The first probe of each run of a constant level, and that level. Zero starts a draw."""

    start: np.ndarray
    level: np.ndarray


def as_runs(values: np.ndarray) -> Runs:
    """Encode one value for each probe."""
    start = np.flatnonzero(np.append(True, values[1:] != values[:-1])).astype(np.int32)
    return Runs(start, values[start])


def joined(draws: Sequence[Runs]) -> Runs:
    """Put draws end to end."""
    return Runs(*map(np.concatenate, zip(*draws, strict=True)))


class RunRecorder:
    """Keeps one chain's draws as runs, halving their number whenever they grow too many."""

    def __init__(self) -> None:
        self.runs: list[Runs] = []
        self.traces: dict[str, list[float]] = {name: [] for name in TRACES}
        self.stride, self._seen, self._held = 1, 0, 0

    def add(self, draws: Draws) -> None:
        """Take in the next draws."""
        for name, trace in self.traces.items():
            trace.extend(draws.traces[name].tolist())
        for cluster, atoms in zip(draws.cluster, draws.atoms, strict=True):
            if self._seen % self.stride == 0:
                start, ids = as_runs(cluster)
                self.runs.append(Runs(start, atoms[ids]))
                self._held += len(start)
            self._seen += 1
            if self._held > max(_RUNS_PER_PROBE * len(cluster), _RUNS_ALWAYS_KEPT):
                self.runs, self.stride = self.runs[::2], 2 * self.stride
                self._held = sum(len(runs.start) for runs in self.runs)


class LevelDraws:
    """The draws of all chains, which have equally many.

    Attributes:
        length: The number of probes.
        num_draws: The number of draws, over all chains.
        chain: The chain of each draw.
        traces: ``tau``, ``num_clusters`` and ``log_density``, each of shape ``(chain, draw)``.
            With waves, also ``wave_height`` and ``wave_length``.
    """

    def __init__(self, length: int, runs: Runs, traces: Mapping[str, np.ndarray]) -> None:
        self.length, self.traces, self._runs = length, dict(traces), runs
        self._draw = np.cumsum(runs.start == 0) - 1
        self.num_draws = int(self._draw[-1]) + 1
        self.chain = np.arange(self.num_draws) * len(traces["tau"]) // self.num_draws
        self._edges = np.unique(runs.start)

    @classmethod
    def from_recorders(cls, length: int, recorders: Sequence[RunRecorder]) -> Self:
        """Join chains, thinned alike so that they count equally."""
        stride = max(recorder.stride for recorder in recorders)
        traces = {name: np.array([r.traces[name] for r in recorders]) for name in TRACES}
        return cls(
            length, joined([d for r in recorders for d in r.runs[:: stride // r.stride]]), traces
        )

    @property
    def noise(self) -> float:
        """The posterior mean of the noise scale."""
        return float(np.mean(self.traces["tau"]))

    def split_at(self, probes: Sequence[int]) -> Self:
        """Return the same draws, in which a piece starts at each of these probes."""
        split = copy(self)
        split._edges = np.union1d(self._edges, probes)
        return split

    def blocks(
        self, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cover the probes ``[start, stop)`` with pieces on which every draw is constant.

        Yields:
            The edges of some consecutive pieces, and their levels, of shape ``(draws, pieces)``.
        """
        stop = self.length if stop is None else stop
        inner = self._edges[(self._edges > start) & (self._edges < stop)]
        edges = np.concatenate([[start], inner, [stop]]).astype(np.int64)
        step = max(_BLOCK_VALUES // self.num_draws, 1)
        piece = np.searchsorted(edges, self._runs.start)  # A run ends where the next one starts.
        for first in range(0, len(edges) - 1, step):
            block = edges[first : first + step + 1]
            width = len(block) - 1
            cells = self._draw * width + np.clip(piece - first, 0, width)
            counts = np.diff(cells, append=self.num_draws * width)
            yield block, np.repeat(self._runs.level, counts).reshape(-1, width)
