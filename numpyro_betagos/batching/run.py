"""Sort chains into batches, and run the batches."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter

import jax
import numpy as np

from numpyro_betagos.batching.compiling import compiled
from numpyro_betagos.batching.driver import blocks, by_chain
from numpyro_betagos.batching.jobs import CAP_GROWTH, Draws, Job, Recorder
from numpyro_betagos.batching.programs import (
    Lane,
    PaddedLayout,
    Shape,
    advance_program,
    start_program,
)
from numpyro_betagos.cores import cores
from numpyro_betagos.process.devices import Placement
from numpyro_betagos.process.labels import roomy_cap
from numpyro_betagos.process.loop_forms import Form, Sweep, form_on

_SERIAL_WORDS, _PARALLEL_WORDS = 64, 256  # that a chain holds per observation in an iteration
_CHUNK_OBSERVATIONS = 2**23  # Each call maps its scratch memory afresh, which takes time.
_LONGEST_CHUNK = 50


def run_chains(
    jobs: Sequence[Job],
    num_warmup: int,
    num_samples: int,
    *,
    memory_budget: int | None = None,
    sweep: Sweep = "auto",
    progress: Callable[[float], object] | None = None,
) -> list[tuple[Recorder, int]]:
    """Run every chain, and return its recorder and the cap on clusters that it stayed below.

    A chain that reaches its cap is run again from the start with a higher one.

    Args:
        jobs: The chains. Each one's draws depend on itself alone.
        num_warmup: Iterations to discard.
        num_samples: Iterations to record.
        memory_budget: Bytes for the chains that run at once on one device. One chain always runs.
            By default it follows the device.
        sweep: The form of the loops over observations.
        progress: Is told each further share of the work that is done.
    """
    run = _Run(jobs, num_warmup, num_samples, progress)
    place = Placement.current()
    form, budget = form_on(place.platform, sweep), memory_budget or place.memory_budget()
    pending = _first_caps(jobs)
    longest = max((job.size for job in jobs), default=1)
    at_once = cores() // len(place.devices) if _width_limit(place) == 1 else 1
    at_once = max(1, min(at_once, budget // _bytes(longest, place.x64, form)))
    with ThreadPoolExecutor(at_once) as workers:
        try:
            while pending:
                batches = list(_batches(jobs, pending, place, budget, form))
                running = [workers.submit(run.batch, s, own, *_programs(s)) for s, own in batches]
                pending = {i: cap for future in running for i, cap in future.result().items()}
        finally:
            run.stop.set()
    return [run.finished[i] for i in range(len(jobs))]


def start_compiling(
    jobs: Sequence[Job], *, memory_budget: int | None = None, sweep: Sweep = "auto"
) -> None:
    """Begin to compile or load, in other threads, what :func:`run_chains` needs for such jobs."""
    place = Placement.current()
    form, budget = form_on(place.platform, sweep), memory_budget or place.memory_budget()
    for shape, _ in _batches(jobs, _first_caps(jobs), place, budget, form):
        _programs(shape)


def _first_caps(jobs: Sequence[Job]) -> dict[int, int]:
    return {i: min(job.max_clusters or roomy_cap(job.size), job.size) for i, job in enumerate(jobs)}


@dataclass
class _Run:
    jobs: Sequence[Job]
    num_warmup: int
    num_samples: int
    progress: Callable[[float], object] | None
    finished: dict[int, tuple[Recorder, int]] = field(default_factory=dict)
    reported: dict[int, int] = field(default_factory=dict)
    stop: threading.Event = field(default_factory=threading.Event)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def batch(self, shape: Shape, members: list[int], advance: Future, start: Future) -> dict:
        """Run one batch, and return a higher cap for each chain that reached this one."""
        if self.stop.is_set():
            return {}
        live = {i: self.jobs[i].make_recorder() for i in members}
        with shape.place.active():
            lanes = _stack([self.jobs[i] for i in members], shape)
            state = start.result()(lanes)
            for block in blocks(self.num_warmup, self.num_samples, shape.chunk):
                if self.stop.is_set() or not live:
                    break
                state, chunk = advance.result()(lanes, state, block)
                chunk, count = jax.device_get(chunk), block.num_draws
                for lane, i in enumerate(members):
                    length = self.jobs[i].length
                    labels, cluster, *rest = jax.tree.map(itemgetter((lane, slice(count))), chunk)
                    unpadded = jax.tree.map(itemgetter(np.s_[:, :length]), (labels, cluster))
                    draws = Draws(*unpadded, *rest)
                    if shape.max_clusters <= min(draws.traces["num_clusters"].max(), length - 1):
                        live.pop(i, None)
                    if block.is_kept and i in live:
                        live[i].add(draws)
                self._report(list(live), block.end)
        self.finished |= {i: (recorder, shape.max_clusters) for i, recorder in live.items()}
        higher = min(CAP_GROWTH * shape.max_clusters, shape.size)
        return {i: higher for i in members if i not in live}

    def _report(self, members: list[int], done: int) -> None:
        if self.progress is None:
            return
        with self.lock:
            fresh = {i: done - self.reported.get(i, 0) for i in members}
            fresh = {i: count for i, count in fresh.items() if count > 0}
            self.reported |= dict.fromkeys(fresh, done)
            work = sum(self.jobs[i].length * count for i, count in fresh.items())
            self.progress(work / self.observations / (self.num_warmup + self.num_samples))

    def __post_init__(self) -> None:
        self.observations = sum(job.length for job in self.jobs)


def _batches(
    jobs: Sequence[Job], caps: dict[int, int], place: Placement, budget: int, form: Form
) -> Iterator[tuple[Shape, list[int]]]:
    """Group the chains that share a program, longest first."""
    groups, (devices, x64) = defaultdict(list), place
    for i in sorted(caps, key=lambda i: -jobs[i].length):
        job, size = jobs[i], jobs[i].size
        groups[PaddedLayout.of(job.problem, size), size, caps[i]].append(i)
    for (layout, size, cap), members in groups.items():
        chunk = min(max(_CHUNK_OBSERVATIONS // size, 1), _LONGEST_CHUNK)
        affordable = budget // (_bytes(size, x64, form) + 12 * chunk * size)
        # Powers of two keep the number of programs small.
        wanted = 1 << (-(-len(members) // len(devices)) - 1).bit_length()
        width = min(wanted, 1 << max(affordable.bit_length() - 1, 0), _width_limit(place))
        shape = Shape(layout, size, cap, chunk, width, place, form)
        step = width * len(devices)
        for start in range(0, len(members), step):
            yield shape, members[start : start + step]


def _stack(jobs: list[Job], shape: Shape) -> Lane:
    """Put the chains' inputs on their devices. Spare lanes repeat the last chain."""
    lanes = [
        Lane(
            job.problem.padded(shape.size),
            job.length,
            job.sweeps,
            np.random.SeedSequence(job.entropy).generate_state(2),
        )
        for job in jobs
    ]
    lanes += lanes[-1:] * (shape.width * len(shape.place.devices) - len(lanes))
    stacked = jax.tree.map(lambda like, *x: np.array(x, like.dtype), shape.lanes(), *lanes)
    return jax.device_put(stacked, by_chain(shape.place.devices))


def _programs(shape: Shape) -> list[Future]:
    return [
        compiled((make.__name__, shape), partial(make, shape), shape.place)
        for make in (advance_program, start_program)
    ]


def _bytes(size: int, x64: bool, form: Form) -> int:
    return size * (_PARALLEL_WORDS if form == "parallel" else _SERIAL_WORDS) * (8 if x64 else 4)


def _width_limit(place: Placement) -> int:
    """A CPU core is quickest on one chain at a time. An accelerator needs many."""
    return 1 if place.platform == "cpu" else 2**16
