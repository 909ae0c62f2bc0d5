"""Split the lines below a header into rows of cells."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from numpyro_betagos.tables import limits
from numpyro_betagos.tables.layout import Layout, csv_delimiter, is_comment, simplify
from numpyro_betagos.tables.table import TEXT

_CELLS_PER_BLOCK = 50_000
_PREAMBLE = ("#", "@", "`", "track", "browser")


class RowReader:
    """Splits the lines below the header into blocks of cells, keeping each row's line number."""

    def __init__(self, source: str, layout: Layout, comments: dict[int, str], ragged: bool) -> None:
        self.source, self.layout, self.comments, self.ragged = source, layout, comments, ragged
        self.width = len(layout.names)
        self.pending: list[str] = []  # The lines of the row being read.
        self.line = layout.first_row

    def read(self, lines: Iterable[str]) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the blocks, and the line on which each row starts."""
        blocks, numbers, total = [], [np.zeros(0, np.int32)], 0
        for block, starts in self._blocks(iter(lines)):
            blocks.append(block)
            numbers.append(np.asarray(starts, dtype=np.int32))
            if (total := total + block.size) > limits.MAX_CELLS:
                raise ValueError(
                    f"{self.source} is beyond the limit of {limits.MAX_CELLS:,} cells. "
                    "Split it into several files."
                )
        return blocks, np.concatenate(numbers)

    def _blocks(self, lines: Iterator[str]) -> Iterator[tuple[np.ndarray, Any]]:
        """Split whole batches at once while they are regular, and the rest row by row."""
        size = _CELLS_PER_BLOCK // self.width + 1
        while (block := self._regular(batch := list(islice(lines, size)))) is not None:
            yield block, np.arange(len(block)) + self.line + 1
            self.line += len(block)
        rows = self._rows(chain(batch, lines))
        while True:
            cells: list[str] = []  # Flat, because keeping a list a row keeps the collector busy.
            starts = []
            for start, row in islice(rows, size):
                cells += row
                starts.append(start)
            if not starts:
                return
            yield np.array(cells, dtype=TEXT).reshape(-1, self.width), starts

    def _regular(self, batch: list[str]) -> np.ndarray | None:
        """The cells of lines that are each one unquoted row, or None if any may not be."""
        delimiter, text = self.layout.delimiter, "".join(batch)
        counts = set(map(str.count, batch, repeat(delimiter)))
        if delimiter in " \n" or '"' in text or counts != {self.width - 1} or self.width == 1:
            return None
        cells = text[:-1].replace("\n", delimiter).split(delimiter)
        for first in set(cells[:: self.width]):  # A blank row, a header or a comment shows here.
            if first.strip() in ("", self.layout.names[0]) or first.lstrip().startswith(_PREAMBLE):
                return None
        return np.array(cells, dtype=TEXT).reshape(-1, self.width)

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
