"""Running the chains of a one-call model, and keeping their draws in bounded memory."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from tqdm.auto import tqdm

from numpyro_betagos.batching.jobs import Draws, Job, Problem
from numpyro_betagos.batching.run import run_chains
from numpyro_betagos.checks import whole_number
from numpyro_betagos.process.loop_forms import Sweep, checked_sweep

_KEPT_VALUES = 2**25  # of each kind, over all chains: half a gibibyte in all
_FEWEST_KEPT = 10
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"

Arrays = dict[str, np.ndarray]
# Gives the values of each observation, of which the first is its level, and the traces.
Unpack = Callable[[Draws], tuple[Arrays, Arrays]]


class Sampling(NamedTuple):
    """The options of the sampler, checked."""

    num_warmup: int
    num_samples: int
    num_chains: int
    seed: int
    thinning: int
    sweep: Sweep

    def settings(self) -> dict[str, int]:
        return {name: value for name, value in self._asdict().items() if name != "sweep"}


class Recorded(NamedTuple):
    """The kept draws, the traces at every iteration, and the highest cap on clusters.

    If draws were left out, ``moments`` has each level's mean and sd, and the probability of each
    change, over all of them.
    """

    samples: Arrays
    traces: Arrays
    moments: Arrays | None
    max_clusters: int


def checked_sampling(
    num_warmup: int,
    num_samples: int,
    num_chains: int,
    seed: int,
    thinning: int | None,
    sweep: Sweep,
    levels_per_draw: int,
) -> Sampling:
    """Check the user's options. By default, thin just enough for the draws to fit in memory."""
    num_warmup = whole_number("num_warmup", num_warmup, 0)
    num_samples = whole_number("num_samples", num_samples, 1)
    num_chains = whole_number("num_chains", num_chains, 1)
    seed = whole_number("seed", seed, 0)
    if thinning is None:
        kept = max(_KEPT_VALUES // (num_chains * levels_per_draw), _FEWEST_KEPT)
        thinning = -(-num_samples // kept)
    if whole_number("thinning", thinning, 1) > num_samples:
        raise ValueError(f"thinning ({thinning}) must not exceed num_samples ({num_samples}).")
    return Sampling(num_warmup, num_samples, num_chains, seed, int(thinning), checked_sweep(sweep))


def progress(title: str, is_shown: bool) -> tqdm:
    """Return a bar that is full at 1."""
    return tqdm(total=1.0, desc=title, bar_format=_BAR, disable=not is_shown)


def record_chains(
    problems: Sequence[Problem],
    unpack: Unpack,
    sampling: Sampling,
    *,
    cap: int | None,
    sweeps: int,
    progress_bar: bool,
) -> Recorded:
    """Run a chain for each problem."""
    samples: Arrays = {}
    recorder = partial(_ChainRecord, samples, unpack, sampling)
    jobs = [
        Job(problem, (sampling.seed, number), partial(recorder, number), cap, sweeps)
        for number, problem in enumerate(problems)
    ]
    with progress("Sampling", progress_bar) as bar:
        finished = run_chains(
            jobs,
            sampling.num_warmup,
            sampling.num_samples,
            sweep=sampling.sweep,
            progress=lambda share: bar.update(min(share, 1 - bar.n)),
        )
    records = [cast(_ChainRecord, record) for record, _ in finished]
    traces = {
        name: np.array([np.concatenate(record.traces[name]) for record in records])
        for name in records[0].traces
    }
    moments = _pooled_moments(records) if sampling.thinning > 1 else None
    return Recorded(samples, traces, moments, max(cap for _, cap in finished))


class _ChainRecord:
    """All traces, and running moments of the levels. Kept draws go straight into ``samples``."""

    def __init__(self, samples: Arrays, unpack: Unpack, sampling: Sampling, chain: int) -> None:
        self.samples, self.unpack, self.sampling, self.chain = samples, unpack, sampling, chain
        self.traces: dict[str, list[np.ndarray]] = defaultdict(list)
        self.count = 0
        self.origin = self.total = self.squares = self.changes = np.zeros(())

    def add(self, draws: Draws) -> None:
        (sequences, traces), thinning = self.unpack(draws), self.sampling.thinning
        number = self.count + 1 + np.arange(len(draws.cluster))
        kept = number % thinning == 0
        labels = {"cluster": draws.cluster, "pairing": draws.labels.astype(np.int32, copy=False)}
        room = self.sampling.num_chains, self.sampling.num_samples // thinning
        for name, values in (sequences | labels | traces).items():
            if name not in self.samples:  # Another thread may be here too.
                self.samples.setdefault(name, np.empty(room + values.shape[1:], values.dtype))
            self.samples[name][self.chain, number[kept] // thinning - 1] = values[kept]
        for name, values in traces.items():
            self.traces[name].append(values.copy())
        if thinning > 1:
            level = next(iter(sequences.values()))
            self.origin = self.origin if self.count else level[0].copy()
            level = level - self.origin
            self.total = self.total + level.sum(0)
            self.squares = self.squares + np.einsum("d...,d...->...", level, level)
            self.changes = self.changes + (draws.cluster[:, 1:] != draws.cluster[:, :-1]).sum(0)
        self.count += len(number)


def _pooled_moments(records: Sequence[_ChainRecord]) -> Arrays:
    count = records[0].count
    means = np.array([record.origin + record.total / count for record in records])
    within = np.mean([r.squares / count - (r.total / count) ** 2 for r in records], axis=0)
    return {
        "mean": means.mean(0),
        "sd": np.sqrt(np.maximum(within, 0) + means.var(0)),
        "change": np.mean([record.changes for record in records], axis=0) / count,
    }
