"""Call groups of samples on a Dask cluster."""

import math
import os
import uuid
import warnings
from collections import deque
from collections.abc import Collection, Iterator
from itertools import islice
from types import ModuleType
from typing import TYPE_CHECKING

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from numpyro_betagos import __version__
from numpyro_betagos.caches.trust import prepare_cache
from numpyro_betagos.copynumber.calling.inputs import Sample, Settings
from numpyro_betagos.copynumber.cohort.groups import (
    MAX_GROUP_SAMPLES,
    Outcome,
    call_group,
    make_groups,
)
from numpyro_betagos.process.devices import uses_float64

if TYPE_CHECKING:
    from distributed import Client, Future

_GROUPS_PER_THREAD = 2
_LEAST_IN_FLIGHT = 8  # An adaptive cluster grows only if it sees work waiting.


def import_distributed() -> ModuleType:
    """Import Dask's ``distributed``, or say how to get it."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            "Running on a cluster needs Dask: pip install 'numpyro-betagos[dask]'."
        ) from error
    return distributed


def call_on_cluster(
    samples: Collection[Sample], settings: Settings, client: "Client"
) -> Iterator[dict[str, Outcome]]:
    """Yield the outcomes of each group as it finishes.

    Dask reruns the work of a worker that dies. If a group keeps killing workers, its samples
    are tried last, one at a time: Dask also blames the tasks that only waited on those workers.
    """
    distributed = import_distributed()
    closed = getattr(distributed.client, "ClosedClientError", OSError)  # Older versions lack it.
    lost = (OSError, distributed.client.FutureCancelledError, closed)
    try:
        yield from _dispatch(samples, settings, client)
    except lost as error:
        raise ConnectionError(
            f"Lost the Dask scheduler ({error}). Continue with --resume, on a cluster or "
            "without one (checkpoint=... and resume=True in Python)."
        ) from error


def _dispatch(
    samples: Collection[Sample], settings: Settings, client: "Client"
) -> Iterator[dict[str, Outcome]]:
    distributed = import_distributed()
    size = math.ceil(len(samples) / _capacity(client, least=1))
    waiting = make_groups(samples, min(size, MAX_GROUP_SAMPLES))
    running: dict[Future, list[Sample]] = {}
    finished = distributed.as_completed(loop=client.loop)
    suspects: deque[Sample] = deque()
    noted: set[str] = set()
    try:
        while True:
            # Submitting only a few at a time keeps the cohort out of memory, here and there.
            room = max(_capacity(client, _LEAST_IN_FLIGHT) - len(running), 0)
            groups = list(islice(waiting, room))
            if is_alone := not (groups or running):
                if not suspects:
                    return
                groups = [[suspects.popleft()]]
            for group in groups:
                future = _submit(client, group, settings)
                running[future] = group
                finished.add(future)
            future = next(finished)
            group = running.pop(future)
            try:
                outcomes, note = future.result()
            except distributed.KilledWorker:
                if not is_alone:
                    suspects.extend(group)
                    continue
                reason = "every worker that tried it died; is memory short? See its --memory-limit."
                outcomes, note = {group[0].name: reason}, None
            yield outcomes
            if note and note not in noted:
                noted.add(note)
                warnings.warn(f"On a Dask worker: {note}", stacklevel=1)
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _capacity(client: "Client", least: int) -> int:
    return max(least, _GROUPS_PER_THREAD * sum(client.nthreads().values()))


def _submit(client: "Client", group: list[Sample], settings: Settings) -> "Future":
    task = _Task(group, settings, __version__, uses_float64())
    with warnings.catch_warnings():
        # Scattering, as Dask advises, would lose the data with the worker that holds it.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(task, key=f"betagos-{task.token}")


class _Task:
    """One opaque callable, so that Dask neither searches nor hashes the data."""

    def __init__(self, group: list[Sample], settings: Settings, version: str, x64: bool) -> None:
        self.group, self.settings, self.version, self.x64 = group, settings, version, x64
        self.token = uuid.uuid4().hex

    def __call__(self) -> tuple[dict[str, Outcome], str | None]:
        if self.version != __version__:
            raise ImportError(
                f"A worker has numpyro-betagos {__version__} and the client {self.version}. "
                "Install the same version everywhere."
            )
        # JAX would take three quarters of a GPU at first use, and starve the other workers on it.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        note = _leave_unsafe_cache()
        with jax.enable_x64(self.x64):
            return call_group(self.group, self.settings), note


def _leave_unsafe_cache() -> str | None:
    """Turn this worker's compilation cache off if others could change it, and say so."""
    settings = jax.config.values
    place = settings["jax_compilation_cache_dir"]
    if not place or not settings["jax_enable_compilation_cache"]:
        return None
    try:
        note = prepare_cache(str(place))
    except (OSError, RuntimeError) as error:
        note = f"The compilation cache {place} is left unused: {error}"
    if note:
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()  # JAX reads that setting only once.
    return note
