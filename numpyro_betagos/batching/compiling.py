"""Compiling the built-in programs once: in a process, and for the command line between processes.

JAX's own cache finds a program only after tracing and lowering it, which takes longer than sampling
a short series. So the lowered program is kept too, under a name that is known beforehand.
"""

import hashlib
import os
import pickle
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax

from numpyro_betagos import caches
from numpyro_betagos.files import atomic_path
from numpyro_betagos.process.devices import Placement

_PROGRAMS_KEPT = 64

_programs: OrderedDict[Hashable, Future[Any]] = OrderedDict()
_programs_lock = threading.Lock()


class Program(NamedTuple):
    """A jitted function, and arguments of the shapes that it is for."""

    function: Any
    arguments: tuple[Any, ...]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiled(name: Any, make: Callable[[], Program], place: Placement) -> Future[Any]:
    """Start compiling a program in a thread of its own, unless that has been done.

    Args:
        name: All that the program depends on. Its ``repr`` must be the same in every process.
        make: Gives the program.
        place: Where it runs, and in what precision.
    """

    def work() -> Callable[..., Any]:
        with place.active():
            return _compile(repr((name, place)), make, place)

    if caches.traced_folder is not None:
        _code()  # In another thread, each file would wait its turn for the interpreter.
    with _programs_lock:
        known = _programs.pop((name, place), None)
        if known is None or (known.done() and known.exception()):
            known = _compilers(os.getpid()).submit(work)
        _programs[name, place] = known
        if len(_programs) > _PROGRAMS_KEPT:
            _programs.popitem(last=False)
        return known


@cache
def _compilers(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores() + 1)


def _compile(name: str, make: Callable[[], Program], place: Placement) -> Callable[..., Any]:
    # A kept program is for the default platform, and knows nothing of several devices.
    if caches.traced_folder is None or [place.devices[0]] != jax.devices():
        function, arguments = make()
        return _optimised(function.lower(*arguments), place)
    path = caches.traced_folder / f"{_digest(name)}-cache"
    exported, results = _read(path) or _export(make(), path)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in exported.in_avals]
    flat = _optimised(jax.jit(exported.call).lower(*shapes), place)
    return lambda *arguments: results.unflatten(flat(*jax.tree.leaves(arguments)))


def _optimised(lowered: Any, place: Placement) -> Callable[..., Any]:
    if place.platform == "cpu":
        # Handing small sums to a library costs more than they do, and so do more pieces than cores.
        options = {
            "xla_cpu_experimental_ynn_fusion_type": "",
            "xla_cpu_parallel_codegen_split_count": cores(),
        }
        with suppress(jax.errors.JaxRuntimeError):  # Another XLA may not know them.
            return lowered.compile(options)
    return lowered.compile()


def _export(program: Program, path: Path) -> tuple[jax.export.Exported, Any]:
    """Lower a program as a function of plain arrays, and keep it with the tree of its results."""
    (leaves, given), trees = jax.tree.flatten(program.arguments), []

    def flat(*leaves: Any) -> list[Any]:
        results, tree = jax.tree.flatten(program.function(*jax.tree.unflatten(given, leaves)))
        trees.append(tree)
        return results

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves]
    text = jax.export.export(jax.jit(flat))(*shapes).serialize()
    content = pickle.dumps((text, trees[0]))
    with suppress(OSError):
        with atomic_path(path, overwrite=True) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
        for stale in sorted(path.parent.glob("*-cache"), key=os.path.getmtime)[:-_PROGRAMS_KEPT]:
            stale.unlink()
    # This way JAX's cache sees now what it will be asked for next time.
    return jax.export.deserialize(text), trees[0]


def _read(path: Path) -> tuple[jax.export.Exported, Any] | None:
    """The folder is one that only the user can change, so all that can be wrong is damage."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            text, results = pickle.loads(stored[32:])
            return jax.export.deserialize(text), results
    return None


def _digest(name: str) -> str:
    setting = name, sorted(jax.config.values.items())
    return hashlib.sha256(_code() + repr(setting).encode()).hexdigest()


@cache
def _code() -> bytes:
    """A digest of everything that tracing runs. An edit changes it, as an upgrade does."""
    others = [sys.version, *map(version, ("jax", "jaxlib", "numpy", "numpyro"))]
    hashed = hashlib.sha256(repr(others).encode())
    for path in sorted(Path(caches.__file__).parent.rglob("*.py")):
        hashed.update(path.read_bytes())
    return hashed.digest()
