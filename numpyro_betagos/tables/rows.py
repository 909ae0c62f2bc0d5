"""Split the lines below a header into rows of cells."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from numpyro_betagos.tables import limits
from numpyro_betagos.tables.layout import Layout, csv_delimiter, is_comment, simplify
from numpyro_betagos.tables.table import TEXT

_CELLS_PER_BLOCK = 100_000


class RowReader:
    """Splits the lines below the header into blocks of cells, keeping each row's line number."""

    def __init__(self, source: str, layout: Layout, comments: dict[int, str], ragged: bool) -> None:
        self.source, self.layout, self.comments, self.ragged = source, layout, comments, ragged
        self.width = len(layout.names)
        self.pending: list[str] = []  # The lines of the row being read.
        self.line = layout.first_row

    def read(self, lines: Iterable[str]) -> tuple[list[np.ndarray], np.ndarray]:
        blocks, numbers = [], []
        cells: list[str] = []  # Flat, because keeping a list a row keeps the collector busy.
        starts: list[int] = []
        limit, total = _CELLS_PER_BLOCK // self.width + 1, 0
        for start, row in chain(self._rows(lines), [(0, [])]):
            if row:
                cells += row
                starts.append(start)
            if starts and (len(starts) == limit or not row):
                blocks.append(np.array(cells, dtype=TEXT).reshape(-1, self.width))
                numbers.append(np.array(starts, dtype=np.int32))
                cells, starts, total = [], [], total + blocks[-1].size
                if total > limits.MAX_CELLS:
                    raise ValueError(
                        f"{self.source} is beyond the limit of {limits.MAX_CELLS:,} cells. "
                        "Split it into several files."
                    )
        return blocks, np.concatenate(numbers or [np.zeros(0, np.int32)])

    def _lines(self, lines: Iterable[str]) -> Iterator[str]:
        delimiter, first = self.layout.delimiter, simplify(self.layout.names[0])
        # "#12" under a heading such as "sample" is a name, not a comment.
        hash_is_name = first.startswith(("sample", "patient")) or first in ("id", "name")
        for text in lines:
            self.line += 1
            if text[0] in '#@`tb" ' and not self.pending and is_comment(text):
                is_row = text[0] == "#" and text.count(delimiter) >= self.width - 1 > 0
                if not (hash_is_name and is_row):
                    self.comments[self.line] = text
                    continue
            self.pending.append(text)
            yield text.strip() + "\n" if delimiter == " " else text

    def _rows(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        delimiter, names, width = self.layout.delimiter, self.layout.names, self.width
        reader = csv.reader(
            self._lines(lines),
            delimiter=csv_delimiter(delimiter),
            skipinitialspace=True,
            strict=True,
        )
        last = 0
        try:
            for row in reader:
                start = self.line - len(self.pending) + 1
                if start < self.line and width > 1:
                    cut = [text.count(delimiter) >= width - 1 for text in self.pending]
                    if sum(cut) > 1:
                        raise csv.Error("the quoted cell runs over several rows")
                is_quoted = self.pending[0][0] == '"'  # How pandas writes a lone missing value.
                self.pending.clear()
                is_blank = not (row and row[0].strip()) and not "".join(row).strip()
                if is_blank and not (width == 1 and is_quoted):
                    continue
                if len(row) != width:
                    row = self._fit(row, start)
                if width == 1:  # Spreadsheets save a lone column's empty cell as a blank line.
                    gap = range(last + 1, start) if last else ()
                    yield from ((n, [""]) for n in gap if n not in self.comments)
                    last = self.line
                elif row == names:  # Files joined end to end repeat their header.
                    continue
                yield start, row
        except csv.Error as error:
            raise ValueError(
                f"{self.source}, line {self.line - len(self.pending) + 1}: a quote is not closed "
                f"where its cell ends, or the cell is too long ({error}). Correct the line."
            ) from None

    def _fit(self, row: list[str], line: int) -> list[str]:
        if not self.ragged and (len(row) < self.width or "".join(row[self.width :]).strip()):
            raise ValueError(
                f"{self.source}, line {line}: {len(row)} cell(s) where the table has {self.width} "
                "columns. Complete or remove the line, and quote cells that hold the delimiter."
            )
        return (row + [""] * self.width)[: self.width]
