"""Whether a compilation cache can be trusted: JAX runs the programs that it finds there."""

import errno
import os
import stat
from pathlib import Path

TRUST = "BETAGOS_TRUST_CACHE"
_MAX_LINKS = 40
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_OTHERS_ENTER = stat.S_IXGRP | stat.S_IXOTH


def prepare_cache(place: str) -> str | None:
    """Make the folder, for this user alone. If it must not be used, return a note that says why.

    Raises:
        OSError: if it cannot be made or examined.
    """
    if os.environ.get(TRUST) == "1":
        if "://" not in place:
            Path(place).mkdir(mode=0o700, parents=True, exist_ok=True)
        return None
    if "://" in place:
        doubt: str | None = "there is no telling who can write to it"
    elif hasattr(os, "geteuid"):
        doubt = _doubt_by_owners(Path(place).absolute())
    else:
        doubt = _doubt_by_place(Path(place).resolve())
    return doubt and (
        f"The compilation cache {place} is left unused, because {doubt}. Whoever can change a "
        "cache can run code as you. Choose a new folder that only you can change, or set "
        f"{TRUST}=1 if you trust all who can."
    )


def _doubt_by_owners(path: Path) -> str | None:
    """Follow the path as the system does. Whoever can replace one step decides where it leads."""
    here, ahead, links = Path(), list(path.parts), 0
    while ahead:
        step = Path(os.path.normpath(here / ahead.pop(0)))  # No link is left in ``here``.
        if not os.path.lexists(step):
            step.mkdir(mode=0o700, exist_ok=True)
        status = step.lstat()
        if _is_foreign(status):
            return f"{step} belongs to another user"
        if stat.S_ISLNK(status.st_mode):
            if (links := links + 1) > _MAX_LINKS:
                raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path))
            ahead[:0] = step.readlink().parts
            continue
        # In a sticky folder, such as /tmp, others can add names but not replace ours.
        if status.st_mode & _OTHERS_WRITE and not status.st_mode & stat.S_ISVTX:
            return f"others can write to {step}"
        here = step
    mode = here.stat().st_mode
    if mode & _OTHERS_WRITE:
        return f"others can write to {here}"
    return _doubt_within(here, bool(mode & _OTHERS_ENTER))


def _doubt_within(folder: Path, is_open: bool) -> str | None:
    """A folder that is closed today may hold what was left there while it was not."""
    for entry in folder.iterdir():
        try:
            status = entry.lstat()
        except FileNotFoundError:  # Another run has trimmed the cache.
            continue
        is_folder = stat.S_ISDIR(status.st_mode)
        if _is_foreign(status):
            return f"{entry} belongs to another user"
        if stat.S_ISLNK(status.st_mode):
            return f"{entry} is a link"
        # JAX writes under the user's umask, which is harmless where nobody else can get at a file.
        has_other_name = not is_folder and status.st_nlink > 1
        if status.st_mode & _OTHERS_WRITE and (is_open or has_other_name):
            return f"others can write to {entry}"
        if is_folder and (doubt := _doubt_within(entry, is_open)):
            return doubt
    return None


def _is_foreign(status: os.stat_result) -> bool:
    return status.st_uid not in (0, os.geteuid())


def _doubt_by_place(path: Path) -> str | None:
    """Windows has no owners or modes to read, but keeps a user's profile to that user."""
    if not path.is_relative_to(home := Path.home().resolve()):
        return f"there is no telling who can write to a folder outside {home}"
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return None
