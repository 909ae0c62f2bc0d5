"""Read a delimited text file into an :class:`InputTable`."""

import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from numpyro_betagos.tables import limits
from numpyro_betagos.tables.layout import find_footer, find_layout, holds_units, is_comment
from numpyro_betagos.tables.numbers import GROUPED, UNIT, decimal_marks
from numpyro_betagos.tables.rows import read_rows
from numpyro_betagos.tables.table import InputTable
from numpyro_betagos.tables.text import read_lines, source_name

_HEAD_ROWS = 200
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True, kw_only=True)
class TextOptions:
    """What a user may say about a file, where it would otherwise be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"Unknown encoding {self.encoding!r}. Try utf-8 or cp1251.") from None
        if not 0 <= (self.header_line or 0) <= 100_000:
            raise ValueError("The header line must be from 1 to 100,000, or 0 for no header.")
        object.__setattr__(self, "delimiter", _NAMED.get(str(self.delimiter), self.delimiter))
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError("The delimiter is one character, or tab, comma, semicolon or space.")


def read_table(
    path: str | os.PathLike[str],
    options: TextOptions | None = None,
    *,
    known: Collection[str] = (),
    ragged: bool = False,
    translate: Callable[[str, Iterator[str]], Iterator[str]] | None = None,
) -> InputTable:
    """Read a text table, keeping every cell as text until it is asked for.

    The path ``"-"`` is standard input. The ``known`` column names, simplified, help to find the
    header. ``ragged`` rows may differ in length, as in BED. ``translate`` turns a file's name and
    lines into a table's, one for one.
    """
    options, source, notes = options or TextOptions(), source_name(path), list[str]()
    lines = read_lines(path, options.encoding, notes)
    lines = list(translate(source, iter(lines))) if translate else lines
    content = (k for k, line in enumerate(lines) if line.strip() and not is_comment(line))
    judged = min(_HEAD_ROWS, 4 * limits.MAX_LINE_LENGTH // max(map(len, lines), default=1))
    head = lines[: next(islice(content, judged + (options.header_line or 0), None), None)]
    layout = find_layout(head, source, known, options.delimiter, options.header_line)
    width, top = len(layout.names), layout.first_row if layout.header is None else layout.header
    if width > limits.MAX_COLUMNS or width * (len(lines) - layout.first_row) > limits.MAX_CELLS:
        raise ValueError(
            f"{source} has {width:,} columns and {len(lines):,} lines; the limits are "
            f"{limits.MAX_COLUMNS:,} columns and {limits.MAX_CELLS:,} cells. Split the file."
        )
    comments = {i + 1: line for i, line in enumerate(head[:top]) if is_comment(line)}
    if titles := sum(bool(x.strip(' \t\n;,"')) and not is_comment(x) for x in head[:top]):
        notes.append(f"{source}: skipped {titles} line(s) of text above line {top + 1}.")
    for k, label in find_footer(lines, layout).items():
        notes.append(f"{source}, line {k + 1}: skipped the closing line {label[:40]!r}.")
        lines[k] = "\n"
    blocks, numbers = read_rows(lines, source, layout, comments, ragged)
    if len(numbers) and layout.header is not None and holds_units(blocks[0][0].tolist()):
        notes.append(f"{source}, line {numbers[0]}: skipped a row of units below the header.")
        blocks[0], numbers = blocks[0][1:], numbers[1:]
    if len(numbers) == 0:
        raise ValueError(f"{source} has no rows of data below its header.")
    if inner := [n for n, line in comments.items() if n > numbers[0] and line.startswith("#")]:
        notes.append(f"{source}: skipped {len(inner)} comment(s), the first on line {inner[0]}.")
    sample = [UNIT.sub("", cell) for cell in blocks[0][:_HEAD_ROWS, :60].flat]
    marks = set(map(decimal_marks, sample)) & {".", ","}
    # Spreadsheets write semicolons where the comma is the decimal mark.
    usual, other = ",." if layout.delimiter == ";" else ".,"
    likely = marks.pop() if len(marks) == 1 else None
    doubtful = {found[1] for cell in sample if (found := GROUPED.fullmatch(cell))}
    if likely is None and other not in doubtful and not (marks and usual == ","):
        likely = usual
        if doubtful and layout.delimiter != "," and options.decimal is None:
            notes.append(f"{source}: if {usual!r} groups thousands, give --decimal {other}")

    def cells(column: int) -> np.ndarray:
        return np.concatenate([block[:, column] for block in blocks])

    header = None if layout.header is None else f"{source}, line {layout.header + 1}"
    return InputTable(
        source, layout.names, cells, numbers, header, options.decimal, likely, comments, notes
    )
