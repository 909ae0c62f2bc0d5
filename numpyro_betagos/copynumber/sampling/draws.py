"""Posterior draws of one chromosome's levels, stored as runs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from numpyro_betagos.batching.jobs import Draws

TRACES = ("tau", "num_clusters", "log_density")
DRAWS = "draws"  # Their name among a sample's tables.
_BLOCK_VALUES = 2**20
# A chain that would hold more runs than this is thinned. The default model never comes near.
_RUNS_PER_PROBE = 16
_RUNS_ALWAYS_KEPT = 2**17


class LevelRuns(NamedTuple):
    """The first probe of each run of a constant level, and that level. Zero starts a draw."""

    start: np.ndarray
    level: np.ndarray


def as_runs(values: np.ndarray) -> LevelRuns:
    """Encode one value for each probe."""
    start = np.flatnonzero(np.append(True, values[1:] != values[:-1])).astype(np.int32)
    return LevelRuns(start, values[start])


def joined(draws: Sequence[LevelRuns]) -> LevelRuns:
    """Put draws end to end."""
    return LevelRuns(*map(np.concatenate, zip(*draws, strict=True)))


class RunRecorder:
    """Keeps one chain's draws as runs, and the traces of its first ``count`` chromosomes.

    Draws that come as clusters may have a run for each probe, and are halved when too many.
    """

    def __init__(self, count: int = 1) -> None:
        self.runs: list[LevelRuns] = []
        self.traces: dict[str, list[np.ndarray]] = defaultdict(list)
        self.stride, self._seen, self._held, self._count = 1, 0, 0, count

    def add(self, draws: Draws) -> None:
        """Take in the next draws."""
        traces = dict(draws.traces)
        if draws.cluster is None:
            used = np.arange(draws.atoms.shape[1]) < traces["num_clusters"][:, None]
            self.runs.append(LevelRuns(traces.pop("start")[used], draws.atoms[used]))
        else:
            for cluster, atoms in zip(draws.cluster, draws.atoms, strict=True):
                self._add_clusters(cluster, atoms)
        for name, trace in traces.items():
            self.traces[name].extend(np.array(trace[:, : self._count] if trace.ndim > 1 else trace))

    def _add_clusters(self, cluster: np.ndarray, atoms: np.ndarray) -> None:
        if self._seen % self.stride == 0:
            start, ids = as_runs(cluster)
            self.runs.append(LevelRuns(start, atoms[ids]))
            self._held += len(start)
        self._seen += 1
        if self._held > max(_RUNS_PER_PROBE * len(cluster), _RUNS_ALWAYS_KEPT):
            self.runs, self.stride = self.runs[::2], 2 * self.stride
            self._held = sum(len(runs.start) for runs in self.runs)


def joined_chains(recorders: Sequence[RunRecorder]) -> tuple[LevelRuns, dict[str, np.ndarray]]:
    """Return the runs of all chains, thinned alike so that they count equally, and the traces."""
    stride = max(recorder.stride for recorder in recorders)
    traces = {name: np.array([r.traces[name] for r in recorders]) for name in recorders[0].traces}
    return joined([runs for r in recorders for runs in r.runs[:: stride // r.stride]]), traces


class LevelDraws:
    """The draws of all chains, which have equally many.

    Attributes:
        length: The number of probes.
        num_draws: The number of draws, over all chains.
        chain: The chain of each draw.
        traces: ``tau``, ``num_clusters`` and ``log_density``, each of shape ``(chain, draw)``.
            With waves, also ``wave_height`` and ``wave_length``.
    """

    def __init__(self, length: int, runs: LevelRuns, traces: Mapping[str, np.ndarray]) -> None:
        self.length, self.traces, self._runs = length, dict(traces), runs
        self._draw = np.cumsum(runs.start == 0) - 1
        self.num_draws = int(self._draw[-1]) + 1
        self.chain = np.arange(self.num_draws) * len(traces["tau"]) // self.num_draws
        self._edges = np.unique(runs.start)
        self._lone = np.empty(0, int), np.empty((self.num_draws, 0))

    @property
    def noise(self) -> float:
        """The posterior mean of the noise scale."""
        return float(np.mean(self.traces["tau"]))

    @property
    def waves(self) -> tuple[float, float]:
        """The posterior medians of the waves' height and length, or NaN without waves."""
        height, length = (self.traces.get(name, np.nan) for name in ("wave_height", "wave_length"))
        return float(np.median(height)), float(np.median(length))

    def split_at(self, probes: Sequence[int]) -> Self:
        """Return the same draws, in which a piece starts at each of these probes."""
        split = copy(self)
        split._edges = np.union1d(self._edges, np.array(probes, int))
        return split

    def averaging(self, value: np.ndarray, weight: np.ndarray) -> Self:
        """Return the same runs, with the weighted mean of other values for their levels."""
        start, sums = self._runs.start, np.pad([weight, weight * value], ((0, 0), (1, 0))).cumsum(1)
        stop = np.where(np.roll(start, -1) > 0, np.roll(start, -1), self.length)
        weights, total = sums[:, stop] - sums[:, start] + 1e-9 * sums[:, -1:]
        other = copy(self)
        other._runs = LevelRuns(start, (total / np.maximum(weights, 1e-30)).astype(np.float32))
        return other

    def with_levels(self, probes: np.ndarray, levels: np.ndarray) -> Self:
        """Return draws in which some probes have ``levels[draw, probe]``, unless that is NaN."""
        changed = self.split_at([*probes, *probes + 1])
        changed._lone = probes, levels
        return changed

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
            levels = np.repeat(self._runs.level, counts).reshape(-1, width)
            _, here, lone = np.intersect1d(block[:-1], self._lone[0], True, return_indices=True)
            own = self._lone[1][:, lone]
            levels[:, here] = np.where(np.isnan(own), levels[:, here], own)
            yield block, levels


def pack(draws: Mapping[str, LevelDraws]) -> dict[str, np.ndarray]:
    """The sampler's draws of a sample's chromosomes as plain arrays."""
    each = list(draws.values())
    traces = {name: np.stack([own.traces[name] for own in each]) for name in each[0].traces}
    counts = np.array([len(own._runs.start) for own in each])
    return {"num_runs": counts, **joined([own._runs for own in each])._asdict(), **traces}


def unpack(arrays: Mapping[str, np.ndarray], lengths: Mapping[str, int]) -> dict[str, LevelDraws]:
    """Undo :func:`pack`, given the number of probes on each chromosome."""
    traces = dict(arrays)
    splits = np.cumsum(traces.pop("num_runs"))[:-1]
    start, level = (np.split(traces.pop(name), splits) for name in LevelRuns._fields)
    return {
        chrom: LevelDraws(
            length, LevelRuns(start[k], level[k]), {n: t[k] for n, t in traces.items()}
        )
        for k, (chrom, length) in enumerate(lengths.items())
    }
