"""Write the files of ``betagos fit``, and save what can be saved if one of them fails."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

SAVED = "fit.npz"
OUTPUTS = ("observations.tsv", "segments.tsv", "clusters.tsv", "fit.png", "posterior.nc", SAVED)

Writers = dict[str, Callable[[Path], None]]


def write_fit_folder(result: Any, folder: Path, prob: float, overwrite: bool) -> None:
    """Finish every file before publishing any, so that the folder never mixes two fits.

    Raises:
        OSError: if a file cannot be written. It says where the others are.
    """
    from numpyro_betagos.files import atomic_path

    tables = (result.table, result.segments, result.clusters)
    each = [partial(_write_table, table, prob) for table in tables]
    each += [partial(_write_plot, result, prob), result.to_netcdf, result.save]
    writers: Writers = dict(zip(OUTPUTS, each, strict=True))
    try:
        with ExitStack() as stack:
            for name, write in writers.items():
                write(stack.enter_context(atomic_path(folder / name, overwrite=overwrite)))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise OSError(f"Could not write {name} ({cause}). {_rescue(writers, folder)}") from error


def _rescue(writers: Writers, folder: Path) -> str:
    """Write each file that can be written, without touching an earlier fit, and say where."""
    report, whole_in = [], None
    for choose in (partial(_free_folder, folder), partial(tempfile.mkdtemp, prefix="betagos-")):
        with suppress(OSError):
            place = Path(choose())
            # The saved fit goes first: it holds all the rest, and room may be short.
            if written := [name for name in reversed(writers) if _try(writers[name], place / name)]:
                report.append(f"Wrote {', '.join(written)} to {place}.")
                writers = {name: writers[name] for name in writers if name not in written}
            elif place != folder:
                place.rmdir()
            if SAVED in written:
                whole_in = place / SAVED
                break
    if whole_in:
        report.append(f"The fit is not lost: Fit.load({str(whole_in)!r}) can make every file.")
    else:
        report.append("The fit itself could not be saved: mend the cause and run it again.")
    return " ".join(report)


def _free_folder(folder: Path) -> Path | str:
    if not any(os.path.lexists(folder / name) for name in OUTPUTS):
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


def _write_table(make: Callable[..., Any], prob: float, path: Path) -> None:
    from numpyro_betagos.files import write_table

    table = make(prob=prob)
    name = table.index.name or "index"
    name = f"{name}_label" if name in table.columns else name
    write_table(table.reset_index(names=name), path)


def _write_plot(result: Any, prob: float, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure = result.plot(prob=prob)
    try:
        figure.savefig(path, dpi=150)
    finally:
        plt.close(figure)
