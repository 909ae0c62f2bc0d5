"""Keep compiled programs between runs of the command."""

import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path

MAX_BYTES = 2**30


def cache_folder() -> Path:
    """``BETAGOS_CACHE_DIR``, or else the platform's place for a user's caches."""
    if chosen := os.environ.get("BETAGOS_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(base or Path.home() / usual) / "numpyro-betagos"


def configure_cache(enabled: bool) -> None:
    """Set up JAX's persistent cache, through the variables that JAX reads when it is imported.

    A program that has already imported JAX, or a user who has chosen JAX's folder, keeps its own
    settings. A folder that cannot be used only makes the run slower.
    """
    if "jax" in sys.modules:
        return
    if not enabled:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        return
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = cache_folder() / "jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will be run.
    except (OSError, RuntimeError):
        return
    with suppress(OSError):
        _trim(folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _trim(folder: Path) -> None:
    """Remove the oldest programs beyond the size limit."""
    entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            entry.unlink()
