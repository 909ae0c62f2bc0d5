"""Compiling the built-in programs once: in a process, and for the commands between processes."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax

from numpyro_betagos.caches import folders
from numpyro_betagos.caches.recent import RecentPrograms
from numpyro_betagos.caches.traced import load_or_trace, traced_path
from numpyro_betagos.cores import cores
from numpyro_betagos.process.devices import Placement

_programs: RecentPrograms[Future[Callable[..., Any]]] = RecentPrograms(64)


class Jitted(NamedTuple):
    """A jitted function, and arguments of the shapes that it is for."""

    function: jax.stages.Wrapped
    arguments: tuple[Any, ...]


def compiled(
    name: object, make: Callable[[], Jitted], place: Placement
) -> Future[Callable[..., Any]]:
    """Start compiling a program in a thread of its own, unless that has been done.

    Args:
        name: All that the program depends on: hashable, and with one ``repr`` in every process.
        make: Gives the program. It returns arrays in tuples, named tuples, lists or dictionaries.
        place: Where it runs, and in what precision.
    """
    key = name, place

    def work(path: Path | None) -> Callable[..., Any]:
        try:
            with place.active():
                return _compile(make, place, path)
        except Exception:
            _programs.forget(key)
            raise

    return _programs.get(key, lambda: _compilers(os.getpid()).submit(work, _path(name, place)))


@cache
def _compilers(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so each has its own."""
    return ThreadPoolExecutor(cores() + 1)


def _path(name: object, place: Placement) -> Path | None:
    # A kept program is for the default platform, and knows nothing of several devices.
    if folders.traced_folder is None or [place.devices[0]] != jax.devices():
        return None
    # JAX stores the structure of a program's results only if it knows their types by name.
    for kind in tuple.__subclasses__():
        if kind.__module__.startswith("numpyro_betagos.") and hasattr(kind, "_fields"):
            _register(kind)
    return traced_path(folders.traced_folder, (name, place))


@cache
def _register(kind: type) -> None:
    name = f"{kind.__module__}.{kind.__qualname__}"
    jax.export.register_namedtuple_serialization(kind, serialized_name=name)


def _compile(make: Callable[[], Jitted], place: Placement, path: Path | None) -> Callable[..., Any]:
    if path is None:
        function, arguments = make()
        return _optimised(function.lower(*arguments), place)
    exported = load_or_trace(path, partial(_export, make))
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in exported.in_avals]
    flat = _optimised(jax.jit(exported.call).lower(*shapes), place)
    return lambda *arguments: flat(*jax.tree.leaves(arguments))


def _export(make: Callable[[], Jitted]) -> jax.export.Exported:
    """Trace a program as a function of plain arrays."""
    function, arguments = make()
    leaves, tree = jax.tree.flatten(arguments)

    def flat(*leaves: jax.Array) -> object:
        return function(*jax.tree.unflatten(tree, leaves))

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves]
    return jax.export.export(jax.jit(flat))(*shapes)


def _optimised(lowered: jax.stages.Lowered, place: Placement) -> jax.stages.Compiled:
    if place.platform == "cpu":
        # Handing small sums to a library costs more than they do, and so do more pieces than cores.
        options: jax.stages.CompilerOptions = {
            "xla_cpu_experimental_ynn_fusion_type": "",
            "xla_cpu_parallel_codegen_split_count": cores(),
        }
        with suppress(jax.errors.JaxRuntimeError):  # Another XLA may not know them.
            return lowered.compile(options)
    return lowered.compile()
