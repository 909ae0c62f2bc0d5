"""From a file's bytes to lines of text: compression, encodings, line ends and size limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from numpyro_betagos.tables import limits

_BLOCK = 2**20
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"\x1f\x8b": "compressed twice",
}
_MARKS = {  # The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_lines(
    path: Path, encoding: str | None, notes: list[str]
) -> Generator[list[str], None, None]:
    """Yield a file's lines in batches, each ending in a newline, and add any guess to ``notes``."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name the files in it.")
    if path.is_file():  # Unpacking is much faster than parsing, so this refuses excess quickly.
        for _ in _blocks(path):
            pass
    blocks = _blocks(path)
    first = next(blocks, b"")
    decoder = _decoder(path, first, encoding)
    rest, line, guessed = "", 1, False
    for block in chain([first], blocks, [b""]):
        try:
            text = rest + decoder.decode(block, final=not block)
        except UnicodeError as error:
            before = getattr(error, "object", b"")[: getattr(error, "start", 0)]
            line += before.count(b"\n")
            raise ValueError(
                f"{path}, line {line}: the text is not valid {getattr(error, 'encoding', encoding)}"
                ". Name the file's encoding with --encoding."
            ) from None
        if not text.isascii():
            if found := _UNDECODED.search(text):
                if not guessed:
                    where = line + text.count("\n", 0, found.start())
                    notes.append(
                        f"{path}, line {where}: not UTF-8, so read as Windows-1252. If names look "
                        "wrong, give --encoding."
                    )
                text, guessed = text.translate(_WINDOWS_1252), True
            text = text.replace("\ufeff", "")  # Files joined end to end have marks inside too.
        if "\0" in text:
            raise ValueError(f"{path} holds binary data, not a text table. Save it as CSV or TSV.")
        lines = io.StringIO(text).readlines()
        rest = lines.pop() if lines and not lines[-1].endswith("\n") else ""
        if len(rest) > limits.MAX_LINE_LENGTH:
            raise ValueError(
                f"{path}, line {line + len(lines)}: longer than the limit of "
                f"{limits.MAX_LINE_LENGTH:,} characters. A table has one row a line."
            )
        line += len(lines)
        yield lines
    if rest := rest.rstrip("\x1a"):  # DOS programs end a file with this character.
        yield [rest + "\n"]


def _decoder(path: Path, first: bytes, encoding: str | None) -> io.IncrementalNewlineDecoder:
    for magic, kind in _NOT_TEXT.items():
        if first.startswith(magic):
            raise ValueError(f"{path} is {kind}, not a text table. Save it as CSV or TSV.")
    marked = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
    encoding = "utf-8" if first.startswith(codecs.BOM_UTF8) else marked or encoding
    if encoding is None:
        # Digits and separators are ASCII, so UTF-16 without a mark has a zero in most pairs.
        even, odd = first[0:4000:2], first[1:4000:2]
        if even.count(0) > len(even) / 2 > 4 * odd.count(0):
            encoding = "utf-16-be"
        elif odd.count(0) > len(odd) / 2 > 4 * even.count(0):
            encoding = "utf-16-le"
    try:
        "".encode(encoding or "utf-8")
        build = codecs.getincrementaldecoder(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Use a name such as utf-8, cp1251 or shift_jis."
        ) from None
    return io.IncrementalNewlineDecoder(build("strict" if encoding else "surrogateescape"), True)


def _blocks(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as raw:
        stored = path.stat().st_size  # Zero for a pipe.
        start = raw.peek(8)
        unpack = next((f for magic, f in _COMPRESSED.items() if start.startswith(magic)), None)
        stream = unpack(raw) if unpack else raw
        size = lines = 0
        while True:
            try:
                block = stream.read(_BLOCK)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(
                    f"{path} is damaged or cut short ({error}). Copy or export it again."
                ) from None
            if not block:
                return
            size += len(block)
            lines += max(block.count(b"\n"), block.count(b"\r"))
            if max(size, stored) > limits.MAX_BYTES or lines > limits.MAX_LINES:
                raise ValueError(
                    f"{path} is beyond the limit of {limits.MAX_BYTES / 2**30:g} GiB or "
                    f"{limits.MAX_LINES:,} lines of text. Split it into several files."
                )
            packed = raw.tell() if stored else size
            if size > max(limits.EXPANSION_ALLOWANCE, limits.MAX_EXPANSION * packed):
                raise ValueError(
                    f"{path} unpacks to over {limits.MAX_EXPANSION} times its size, which is the "
                    "limit for compressed input. If it really is a table, unpack it first."
                )
            yield block
