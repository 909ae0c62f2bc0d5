"""Traced programs on disk, in JAX's format for exported functions.

JAX's own cache finds a compiled program only after tracing it, which takes longer than sampling a
short series. So the traced program is kept too, under a name that is known beforehand.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax
from jax import export

from numpyro_betagos.files import atomic_path

_PACKAGE = Path(__file__).parents[1]
_FILES_KEPT = 64
_CHECKSUM_BYTES = 32


def traced_path(folder: Path, name: object) -> Path:
    """Return the file for a program, under this version of the code and these settings of JAX."""
    setting = repr((name, sorted(jax.config.values.items())))
    return folder / f"{hashlib.sha256(_code() + setting.encode()).hexdigest()}-cache"


def load_or_trace(path: Path, trace: Callable[[], export.Exported]) -> export.Exported:
    """Return the program in the file. If that is absent or damaged, trace it and keep it there."""
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            return export.deserialize(bytearray(content))
    fresh = trace().serialize()
    with suppress(OSError):
        with atomic_path(path, overwrite=True) as temporary:
            temporary.write_bytes(hashlib.sha256(fresh).digest() + fresh)
        for stale in sorted(path.parent.glob("*-cache"), key=os.path.getmtime)[:-_FILES_KEPT]:
            stale.unlink()
    # This way JAX's cache sees now what it will be asked for next time.
    return export.deserialize(fresh)


@cache
def _code() -> bytes:
    """A digest of everything that tracing runs. An edit changes it, as an upgrade does."""
    others = [sys.version, *map(version, ("jax", "jaxlib", "numpy", "numpyro"))]
    hashed = hashlib.sha256(repr(others).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        hashed.update(path.read_bytes())
    return hashed.digest()
