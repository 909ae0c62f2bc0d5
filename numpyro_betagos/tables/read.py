"""Read a delimited text file into a :class:`Table`."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from numpyro_betagos.tables import limits
from numpyro_betagos.tables.layout import find_layout, holds_units, is_comment, simplify
from numpyro_betagos.tables.numbers import decimal_marks
from numpyro_betagos.tables.rows import RowReader
from numpyro_betagos.tables.table import Table
from numpyro_betagos.tables.text import read_lines

_HEAD_ROWS = 200
_TOTAL = re.compile(r"(grand)?totals?|sum|summe|gesamt|average")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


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
        if self.header_line is not None and not 0 <= self.header_line <= 100_000:
            raise ValueError("The header line must be from 1 to 100,000, or 0 for no header.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r':
                raise ValueError(
                    "The delimiter must be one character, or tab, comma, semicolon or space, "
                    f"not {self.delimiter!r}."
                )
            object.__setattr__(self, "delimiter", delimiter)


def read_table(
    path: str | os.PathLike[str],
    options: TextOptions | None = None,
    *,
    known: Collection[str] = (),
    ragged: bool = False,
    translate: Callable[[str, Iterator[str]], Iterator[str]] | None = None,
) -> Table:
    """Read a text table, keeping every cell as text until it is asked for.

    Args:
        path: The file, compressed or not.
        options: What need not be detected.
        known: Simplified column names that the caller expects, which help to find the header.
        ragged: Whether rows may differ in length, as in BED.
        translate: From the name and the lines of the file, gives those of a table, one for one.
    """
    options, source = options or TextOptions(), str(path)
    notes: list[str] = []
    with closing(read_lines(Path(path), options.encoding, notes)) as batches:
        lines: Iterator[str] = chain.from_iterable(batches)
        lines = translate(source, lines) if translate else lines
        head = _head(lines, _HEAD_ROWS + (options.header_line or 0))
        layout = find_layout(head, source, known, options.delimiter, options.header_line)
        width = len(layout.names)
        if width > limits.MAX_COLUMNS:
            raise ValueError(
                f"{source} has {width:,} columns; the limit is {limits.MAX_COLUMNS:,}. "
                "Observations go in rows."
            )
        top = layout.first_row if layout.header is None else layout.header
        comments = {i + 1: line for i, line in enumerate(head[:top]) if is_comment(line)}
        if titles := sum(bool(x.strip(' \t\n;,"')) and not is_comment(x) for x in head[:top]):
            notes.append(f"{source}: skipped {titles} line(s) of text above line {top + 1}.")
        rows = RowReader(source, layout, comments, ragged)
        blocks, numbers = rows.read(chain(head[layout.first_row :], lines))

    if blocks and (total := _total_label(blocks[-1])):
        notes.append(f"{source}, line {numbers[-1]}: skipped the closing row labelled {total!r}.")
        blocks[-1], numbers = blocks[-1][:-1], numbers[:-1]
    if len(numbers) and layout.header is not None and holds_units(blocks[0][0].tolist()):
        notes.append(f"{source}, line {numbers[0]}: skipped a row of units below the header.")
        blocks[0], numbers = blocks[0][1:], numbers[1:]
    if len(numbers) == 0:
        raise ValueError(f"{source} has no rows of data below its header.")
    if inner := [n for n, line in comments.items() if n > numbers[0] and line.startswith("#")]:
        notes.append(f"{source}: skipped {len(inner)} comment(s), the first on line {inner[0]}.")
    marks = decimal_marks(blocks[0][:_HEAD_ROWS, :60].ravel().tolist())
    if len(marks) == 1:
        likely: str | None = marks.pop()
    else:
        likely = _usual_decimal(layout.delimiter, blocks[0])
        if likely == "," and options.decimal is None:
            notes.append(
                f"{source}: the cells are set off by semicolons, so commas were read as decimal "
                "marks. If they group thousands, give --decimal ."
            )

    def cells(column: int) -> np.ndarray:
        return np.concatenate([block[:, column] for block in blocks])

    header = None if layout.header is None else f"{source}, line {layout.header + 1}"
    return Table(
        source, layout.names, cells, numbers, header, options.decimal, likely, comments, notes
    )


def _total_label(block: np.ndarray) -> str | None:
    """The label of a last row that sums up the others, as spreadsheets add."""
    label = next((cell for cell in block[-1].tolist() if cell.strip()), "")
    return label if _TOTAL.fullmatch(simplify(label)) and np.sum(block == label) == 1 else None


def _usual_decimal(delimiter: str, block: np.ndarray) -> str | None:
    """The mark to assume for ``1.234`` or ``1,234`` when no cell settles it, if there is one."""
    cells = block[:_HEAD_ROWS].ravel().tolist()
    commas = any("," in cell and not cell.strip("0123456789,+- ") for cell in cells)
    if delimiter == ";":  # Spreadsheets write semicolons where the comma is the decimal mark.
        return "," if commas and not decimal_marks(cells) else None
    return None if commas else "."


def _head(lines: Iterator[str], rows: int) -> list[str]:
    head: list[str] = []
    size = 0
    for line in lines:
        head.append(line)
        if line.strip() and not is_comment(line):
            rows, size = rows - 1, size + len(line)
        if rows == 0 or size > 4 * limits.MAX_LINE_LENGTH:
            break
    return head
