"""From a file's bytes to lines of text: compression, encodings, line ends and size limits."""

import bz2
import gzip
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BufferedIOBase, BufferedReader
from pathlib import Path

import chardet

from numpyro_betagos.tables import limits

STDIN = "-"
_COMPRESSED: dict[bytes, Callable[[BufferedReader], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# A table has too few words to tell code pages apart, so only the commonest one is a candidate.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
_detect = partial(chardet.detect, max_bytes=limits.MAX_BYTES, include_encodings=_ENCODINGS)


def source_name(path: str | os.PathLike[str]) -> str:
    """What messages call a file."""
    return "standard input" if path == STDIN else str(path)


def unpacked_name(file: Path) -> Path:
    """A file's name, without the suffix of its compression."""
    return Path(file.stem if file.suffix.lower() in (".gz", ".bgz", ".bz2", ".xz") else file.name)


def read_lines(file: str | os.PathLike[str], encoding: str | None, notes: list[str]) -> list[str]:
    """Return a file's lines, each ending in a newline, and add any guess to ``notes``."""
    path = source_name(file)
    if os.path.isdir(file):
        raise IsADirectoryError(f"{path} is a folder. Name the files in it.")
    with open(sys.stdin.fileno() if file == STDIN else file, "rb", closefd=file != STDIN) as raw:
        data = b"".join(_blocks(raw, path)).rstrip(b"\x1a")  # DOS programs end a file so.
    code = encoding or _detect(data)["encoding"]
    try:
        text = data.decode(code) if code else None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: the text is not valid {error.encoding}. Name the file's "
            "encoding with --encoding, or save it as CSV in UTF-8."
        ) from None
    if text is None or "\0" in text:
        raise ValueError(f"{path} is a workbook or other binary data. Save it as CSV or TSV.")
    if code == "Windows-1252" != encoding and not text.isascii():
        notes.append(f"{path}: read as {code}. If names look wrong, give --encoding.")
    del data
    text = re.sub(r"\r\n?", "\n", text.replace("\ufeff", ""))  # Joined files have marks inside.
    lines = re.findall(r".*\n", text if text.endswith("\n") else text + "\n")
    if len(longest := max(lines, key=len)) > limits.MAX_LINE_LENGTH:
        raise ValueError(
            f"{path}, line {lines.index(longest) + 1}: longer than the limit of "
            f"{limits.MAX_LINE_LENGTH:,} characters. A table has one row a line."
        )
    return lines


def _blocks(raw: BufferedReader, path: str) -> Iterator[bytes]:
    start, size, lines = raw.peek(8), 0, 0
    stream = next((f(raw) for magic, f in _COMPRESSED.items() if start.startswith(magic)), raw)
    try:
        while block := stream.read(2**20):
            size, lines = size + len(block), lines + max(map(block.count, b"\n\r"))
            if (
                max(size, os.fstat(raw.fileno()).st_size) > limits.MAX_BYTES
                or lines > limits.MAX_LINES
            ):
                raise ValueError(
                    f"{path} is beyond the limit of {limits.MAX_BYTES / 2**30:g} GiB or "
                    f"{limits.MAX_LINES:,} lines of text. Split it into several files."
                )
            packed = raw.tell() if raw.seekable() else size
            if size > max(limits.EXPANSION_ALLOWANCE, limits.MAX_EXPANSION * packed):
                raise ValueError(
                    f"{path} unpacks to over {limits.MAX_EXPANSION} times its size, which is "
                    "the limit for compressed input. If it really is a table, unpack it first."
                )
            yield block
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path} is damaged or cut short ({error}). Copy it again.") from None
