"""Write the files of one result, and save what can be saved if one of them fails.

``outputs`` maps the name of each file to the result's method that makes it. The last one saves all.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Writers = dict[str, Callable[[Path], None]]


def checked_folder(args: argparse.Namespace, outputs: Mapping[str, str]) -> Path:
    """Return the output folder. Fail now for what would otherwise fail after sampling."""
    from numpyro_betagos.files import refuse_existing
    from numpyro_betagos.tables.text import STDIN, unpacked_name

    is_piped = args.file == STDIN
    stem = "stdin" if is_piped else unpacked_name(Path(args.file)).stem
    source = os.stat(sys.stdin.fileno() if is_piped else args.file)
    folder = Path(args.output or f"{stem}_{args.suffix}")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder. Choose another with -o.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} is not writable. Choose another folder with -o.")
    for path in (folder / name for name in outputs):
        if path.exists() and (path.is_dir() or os.path.samestat(path.stat(), source)):
            raise FileExistsError(f"{path} is a folder or the input. Choose another place with -o.")
    if not args.overwrite:
        refuse_existing(folder / name for name in outputs)
    return folder


def write_folder(
    result: object, outputs: Mapping[str, str], folder: Path, args: argparse.Namespace
) -> None:
    """Finish every file before publishing any, so that the folder never mixes two fits.

    Raises:
        OSError: if a file cannot be written. It says where the others are.
    """
    from numpyro_betagos.files import atomic_path

    def writer(name: str) -> Callable[[Path], None]:
        method = getattr(result, outputs[name])
        write = {".tsv": _write_table, ".png": _write_plot}.get(Path(name).suffix)
        return method if write is None else partial(write, method, args.prob)

    writers = {name: writer(name) for name in outputs}
    try:
        with ExitStack() as stack, ThreadPoolExecutor(1) as beside:
            tasks: dict[str, Callable[[], None]] = {}
            for name, write in writers.items():
                path = stack.enter_context(atomic_path(folder / name, overwrite=args.overwrite))
                is_draws = path.suffix in (".nc", ".npz")  # Compressing them leaves Python free.
                tasks[name] = (
                    beside.submit(write, path).result if is_draws else partial(write, path)
                )
            for name in writers:
                tasks[name]()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        rescued = _rescue(writers, folder, type(result).__name__)
        raise OSError(f"Could not write {name} ({cause}). {rescued}") from error


def _rescue(writers: Writers, folder: Path, kind: str) -> str:
    """Write each file that can be written, without touching an earlier fit, and say where."""
    report, whole_in, saved = [], None, list(writers)[-1]
    for choose in (
        partial(_free_folder, folder, writers),
        partial(tempfile.mkdtemp, prefix="betagos-"),
    ):
        with suppress(OSError):
            place = Path(choose())
            # The saved fit goes first: it holds all the rest, and room may be short.
            if written := [name for name in reversed(writers) if _try(writers[name], place / name)]:
                report.append(f"Wrote {', '.join(written)} to {place}.")
                writers = {name: writers[name] for name in writers if name not in written}
            elif place != folder:
                place.rmdir()
            if saved in written:
                whole_in = place / saved
                break
    if whole_in:
        report.append(f"The fit is not lost: {kind}.load({str(whole_in)!r}) can make every file.")
    else:
        report.append("The fit itself could not be saved: mend the cause and run it again.")
    return " ".join(report)


def _free_folder(folder: Path, writers: Writers) -> Path | str:
    if not any(os.path.lexists(folder / name) for name in writers):
        return folder
    folder = folder.resolve()
    return tempfile.mkdtemp(prefix=f"{folder.name}-incomplete-", dir=folder.parent)


def _try(write: Callable[[Path], None], path: Path) -> bool:
    from numpyro_betagos.files import atomic_path

    with suppress(Exception):
        with atomic_path(path) as temporary:
            write(temporary)
        return True
    return False


def _write_table(make: Callable[..., "DataFrame"], prob: float, path: Path) -> None:
    from numpyro_betagos.files import write_table

    table = make(prob=prob)
    names: list[str] = []
    for name in (name or "index" for name in table.index.names):
        names.append(f"{name}_label" if name in (*table.columns, *names) else name)
    write_table(table.reset_index(names=names), path)


def _write_plot(plot: Callable[..., "Figure"], prob: float, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure = plot(prob=prob)
    try:
        figure.savefig(path, dpi=150)
    finally:
        plt.close(figure)
