"""Where the commands keep their programs between runs."""

import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from numpyro_betagos.caches.trust import prepare_cache

MAX_BYTES = 2**30
_FOLDER, _ENABLED = "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE"
_FALSE = ("n", "no", "f", "false", "off", "0")

traced_folder: Path | None = None  # Nothing is kept on disk until configure_cache sets it.


def cache_folder() -> Path:
    """``BETAGOS_CACHE_DIR``, or else the platform's place for a user's caches."""
    chosen = os.environ.get("BETAGOS_CACHE_DIR")
    return Path(chosen or user_cache_path("numpyro-betagos", appauthor=False, opinion=False))


def configure_cache(enabled: bool) -> None:
    """Set up JAX's persistent cache, through the variables that JAX reads when it is imported.

    A program that has already imported JAX keeps its own settings, and a folder that the user has
    chosen for JAX is left to JAX to manage. One that cannot be used only makes the run slower.
    """
    global traced_folder
    if "jax" in sys.modules:
        return
    is_wanted = enabled and os.environ.get(_ENABLED, "true").lower() not in _FALSE
    try:
        is_used = is_wanted and _choose_folder()
    except (OSError, RuntimeError):
        is_used = False
    if not is_used:
        os.environ[_ENABLED] = "false"
        return
    with suppress(OSError, RuntimeError):
        if _is_ready(str(traced := cache_folder() / "traced")):
            traced_folder = traced


def _choose_folder() -> bool:
    place = os.environ[_FOLDER] if _FOLDER in os.environ else str(cache_folder() / "jax")
    if not place or not _is_ready(place):
        return False
    if _FOLDER not in os.environ:
        _date_entries(Path(place))
        os.environ[_FOLDER] = place
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(MAX_BYTES))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return True


def _is_ready(place: str) -> bool:
    if note := prepare_cache(place):
        print(f"betagos: note: {note}", file=sys.stderr)
    return not note


def _date_entries(folder: Path) -> None:
    """Under a bound, JAX stores nothing more once any entry lacks its time of last use.

    A killed run may miss one. An empty one is the oldest.
    """
    names = {entry.name for entry in folder.glob("*")}
    stamps = {name.removesuffix("cache") + "atime" for name in names if name.endswith("-cache")}
    for stamp in stamps - names:
        with suppress(OSError):
            (folder / stamp).touch(exist_ok=False)
