"""Write results safely: atomically, reproducibly, and with users' text kept as text."""

import gzip
import hashlib
import io
import os
import re
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

_ROWS_PER_BLOCK = 50_000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# A leading double quote counts too: readers strip it, which would uncover a formula.
_FORMULA = re.compile(r'\s*[=+\-@"\uff1d\uff0b\uff0d\uff20]')
_HARMLESS = re.compile(r"[+-]|[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def refuse_existing(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Raise ``FileExistsError`` if any of the paths is taken, so that long work can fail early."""
    for path in paths:
        if os.path.lexists(path):
            raise FileExistsError(
                f"{path} already exists. Choose another place, or replace it with "
                "--overwrite (overwrite=True in Python)."
            )


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Give a temporary path that becomes ``path`` only if the block succeeds.

    The temporary path keeps the suffix, from which many writers take the format. Missing parent
    folders are made.

    Raises:
        FileExistsError: if ``path`` exists, before or after the block, without ``overwrite``.
    """
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    if not overwrite:
        refuse_existing([target])
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}-{target.name[-40:]}")
    try:
        yield temporary
        with open(temporary, "rb+") as stream:
            os.fsync(stream.fileno())
        _publish(temporary, target, overwrite)
    except OSError as error:
        if error.errno and str(error.filename or temporary) == str(temporary):
            raise OSError(error.errno, os.strerror(error.errno), str(target)) from error
        raise
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def _publish(temporary: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(temporary, target)  # Unlike a rename, this cannot replace another run's file.
            return
        except OSError:  # The name is taken, or the disk has no hard links.
            refuse_existing([target])
    os.replace(temporary, target)


def write_table(
    frame: pd.DataFrame | Iterable[pd.DataFrame],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write the columns of a table as unquoted, tab-separated UTF-8, atomically.

    The same table always gives the same bytes. Numbers read back exactly, missing values are
    ``NA``, and text goes through :func:`safe_text`.

    Args:
        frame: The table, whole or in parts with the same columns. Its index is not written.
        path: The file; gzipped if the name ends in ``.gz``.
        overwrite: Whether an existing file may be replaced.
    """
    with atomic_path(path, overwrite=overwrite) as temporary, ExitStack() as stack:
        stream: io.BufferedIOBase = stack.enter_context(open(temporary, "wb"))
        if str(path).lower().endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 2, stream, mtime=0))
        for number, part in enumerate([frame] if isinstance(frame, pd.DataFrame) else frame):
            if not number:
                stream.write(("\t".join(map(safe_text, part.columns)) + "\n").encode())
            for start in range(0, len(part), _ROWS_PER_BLOCK):
                block = part.iloc[start : start + _ROWS_PER_BLOCK]
                cells = [_cells(column) for _, column in block.items()]
                stream.write(("\n".join(map("\t".join, zip(*cells, strict=True))) + "\n").encode())


def _cells(column: pd.Series) -> list[str]:
    # Posterior summaries repeat along a segment, so each distinct value is formatted once.
    codes, values = pd.factorize(column)
    kind = values.dtype.kind
    values = values + 0.0 if kind == "f" else values  # Else the first zero's sign would go to all.
    if kind == "f" and values.dtype.itemsize < 8:
        texts = values.to_numpy(np.float32).astype(str).tolist()
    elif kind == "M":
        texts = values.astype(str).tolist()
    else:
        texts = list(map(str if kind in "biuf" else safe_text, values.tolist()))
    return np.array([*texts, "NA"], dtype=object)[codes].tolist()


def safe_text(text: object) -> str:
    """Make text fit one cell of a table, where no spreadsheet takes it for a formula.

    >>> safe_text("=SUM(A1)"), safe_text("002018"), safe_text("-")
    ("'=SUM(A1)", '002018', '-')
    """
    cell = _CONTROL.sub(" ", str(text))
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell


def file_stems(names: list[str]) -> dict[str, str]:
    """Turn distinct names that share a folder into portable file names that stay in it.

    A name that has to change gets a digest, so that different names never share a file, even on
    a disk that ignores case.

    >>> [stem.split("~")[0] for stem in file_stems(["GM05296", "../up"]).values()]
    ['GM05296', 'up']
    """
    spellings, stems = Counter(name.lower() for name in set(names)), {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9._-]+", "_", name)[:100].lstrip("._-").rstrip(".") or "unnamed"
        if _WINDOWS_DEVICE.match(stem):
            stem = f"_{stem}"
        is_own = stem == name and (name == name.lower() or spellings[name.lower()] == 1)
        digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:12]
        stems[name] = name if is_own else f"{stem}~{digest}"
    return stems


def plot_text(text: object) -> str:
    r"""Escape text so that Matplotlib draws it as it is, not as mathematics.

    >>> print(plot_text("cost in $ or $"))
    cost in \$ or \$
    """
    return _CONTROL.sub(" ", str(text)).replace("$", r"\$")
