"""Compiling a function of a model's arguments once, for all chains and data sets."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax
import numpy as np

from numpyro_betagos.caches.recent import RecentPrograms

_PROGRAMS_KEPT = 8
_HURRIED: jax.stages.CompilerOptions = {"xla_backend_optimization_level": 0}


class CompiledOverData:
    """Like ``jax.jit``, for arguments of any kind, which the model may need to see the values of.

    Arrays are traced if the function allows that, so new data needs no new compilation.
    """

    def __init__(self) -> None:
        self._compiled: RecentPrograms[Callable[..., Any]] = RecentPrograms(_PROGRAMS_KEPT)

    def __call__(
        self,
        key: Hashable,
        function: Callable[..., Any],
        data: Any,
        *arrays: Any,
        hurries: bool = False,
    ) -> Any:
        """Return ``function(data, *arrays)``. Calls with equal keys must pass equal functions.

        One that ``hurries`` compiles in little over half the time, and runs several times slower.
        JAX allows that only outside any other ``jit``.
        """
        options: jax.stages.CompilerOptions | None = _HURRIED if hurries else None
        leaves, structure = jax.tree.flatten(data)

        def call(is_traced: list[bool]) -> Any:
            fixed = [
                None if traced else leaf for leaf, traced in zip(leaves, is_traced, strict=True)
            ]

            def merged(traced: list[Any], *arrays: Any) -> Any:
                parts = (b if a is None else a for a, b in zip(fixed, traced, strict=True))
                return function(jax.tree.unflatten(structure, parts), *arrays)

            # The compiled function keeps the fixed leaves alive, so their ids stay unique.
            names = (x if isinstance(x, int | float | str) else id(x) for x in fixed)
            traced = [x if t else None for x, t in zip(leaves, is_traced, strict=True)]
            own = key, hurries, structure, *names, *(getattr(x, "shape", None) for x in traced)
            program = self._compiled.get(own, partial(jax.jit, merged, compiler_options=options))
            return program(traced, *arrays)

        try:
            return call([_is_array(leaf) for leaf in leaves])
        except Exception:
            # The model treats its arguments as NumPy arrays, which MCMC allows by default. Any
            # other fault is raised again here.
            return call([isinstance(leaf, jax.core.Tracer) for leaf in leaves])


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or (
        isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biuf"
    )
