"""Read rows from a stream as they arrive, without seeing the lines that follow."""

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from numpyro_betagos.tables.layout import is_comment, simplify
from numpyro_betagos.tables.limits import MAX_LINE_LENGTH
from numpyro_betagos.tables.numbers import decimal_marks, is_missing, parse_numbers
from numpyro_betagos.tables.read import TextOptions
from numpyro_betagos.timeline.order import names_time
from numpyro_betagos.timeline.parts import may_be_part

_ANY_VALUES = "y", "value", "values"

Cell = float | str | None


def arriving_lines(stream: io.BufferedIOBase, encoding: str | None) -> Iterator[list[str]]:
    """Give the whole lines that have arrived, each time that there are any."""
    decoder, rest = codecs.getincrementaldecoder(encoding or "utf-8")("replace"), ""
    lines_of = io.IncrementalNewlineDecoder(decoder, translate=True)
    while block := stream.read1():
        *lines, rest = (rest + lines_of.decode(block).replace("\ufeff", "")).split("\n")
        if any("\0" in line for line in (*lines, rest)):
            raise ValueError("The input is not UTF-8 text. Unpack it, or give its --encoding.")
        if len(rest) > MAX_LINE_LENGTH:
            raise ValueError(f"A line is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
        yield lines
    yield (rest + lines_of.decode(b"", final=True)).rstrip("\x1a").splitlines()


@dataclass
class RowReader:
    """Takes its layout from the latest header, or else from the first line that it can read.

    Attributes:
        names: Those of the fields, in their order in a line without a header.
        categories: What the fields may be, if they are not numbers.
        label: The name of the column of labels. By default one named for a time, or the first.
        options: The delimiter and the decimal mark, if they are known.
        label_name: What the header calls the labels, if there are any.
        hint: What to add to an error, if the labels may be only a part of the date.
    """

    names: Sequence[str]
    categories: Sequence[str]
    label: str | None
    options: TextOptions
    label_name: str | None = None
    hint: str = ""
    _layout: tuple[str, int, list[int], int | None] | None = None
    _decimal: str | None = None

    def read(self, line: str) -> tuple[str | None, list[Cell]] | None:
        """Return a line's label and fields, or None if it is a header, a comment or blank."""
        if not line.strip(" \t,;") or (is_comment(line) and not is_missing(line)):
            return None
        if self._take_header(_cells(line, delimiter := self._delimiter(line)), delimiter):
            return None
        delimiter = self._layout[0] if self._layout else delimiter
        cells = _cells(line, delimiter)
        layout = _, width, places, label = self._layout or self._plain_layout(cells, delimiter)
        if any(cells[width:]) or len(cells) <= max(*places, label or 0):
            raise ValueError(f"there are {len(cells)} fields, but the lines before had {width}.")
        fields = [self._field(k, cells[place], delimiter) for k, place in enumerate(places)]
        self._layout = layout
        return None if label is None else cells[label], fields

    def _delimiter(self, line: str) -> str:
        marks = [mark for mark in "\t;,|" if mark in line and mark != self.options.decimal]
        return self.options.delimiter or next(iter(marks), " " if self.names[1:] else "\t")

    def _take_header(self, cells: list[str], delimiter: str) -> bool:
        found, wanted = list(map(simplify, cells)), list(map(simplify, self.names))
        if wanted[0] not in found:
            wanted[0] = next((name for name in _ANY_VALUES if name in found), wanted[0])
        if not set(wanted) & set(found) or set(cells) & set(self.categories):
            return False
        matches = [cell for cell, name in zip(cells, found, strict=True) if name in wanted]
        if all(map(decimal_marks, matches)) and not self._heads_numbered_columns(cells):
            return False
        if absent := [name for name, k in zip(self.names, wanted, strict=True) if k not in found]:
            raise LookupError(f"the header lacks {absent}. Its columns are {cells[:20]}.")
        if self.label and simplify(self.label) not in found:
            raise LookupError(f"the header lacks {self.label!r}. Its columns are {cells[:20]}.")
        if twice := [name for name in wanted if found.count(name) > 1]:
            raise LookupError(f"the header has {twice[0]!r} twice.")
        places = list(map(found.index, wanted))
        others = [k for k in range(len(cells)) if k not in places and self.label != ""]
        first = next((k for k in others if names_time(cells[k])), 0 if 0 in others else None)
        label = found.index(simplify(self.label)) if self.label else first
        self._layout = delimiter, len(cells), places, label
        self.label_name = None if label is None else cells[label]
        if sum(may_be_part(cells[k]) for k in others) > 1:
            self.hint = (
                f" Only {self.label_name!r} was read as its time. Give the whole date in one "
                "column, or --index '' to take the rows as evenly spaced."
            )
        return True

    def _heads_numbered_columns(self, cells: list[str]) -> bool:
        """Such names look like values, so only the first line can be their header."""
        others = [cell for cell in cells if cell not in self.names]
        if (
            self._layout
            or not set(self.names) <= set(cells)
            or any(x[:1].isdigit() for x in others)
        ):
            return False
        if any(not x or names_time(x) or x == self.label for x in others):
            return True
        raise LookupError(
            "this may be a header or a row, as the fitted columns are named by numbers. Leave a "
            "header out, or write a row's values with a decimal point."
        )

    def _plain_layout(
        self, cells: list[str], delimiter: str
    ) -> tuple[str, int, list[int], int | None]:
        extra = len(cells) - len(self.names)
        if extra not in (0, 1):
            raise ValueError(
                f"there are {len(cells)} fields, but a row is {', '.join(self.names)}, perhaps "
                "after a label. To pick from more columns, give a header and --column."
            )
        if extra and not (any(cells[1:]) or cells[0][:1].isdigit()):
            raise ValueError(f"{cells[0]!r:.60} has no value. If it is a title, start it with #.")
        is_ambiguous = delimiter == "," != self.options.delimiter and not self.names[1:]
        if extra and is_ambiguous and decimal_marks(",".join(cells)):
            raise LookupError("the comma is ambiguous. Give --decimal , or --delimiter comma.")
        label = 0 if extra and self.label != "" else None
        return delimiter, len(cells), list(range(extra, len(cells))), label

    def _field(self, number: int, cell: str, delimiter: str) -> Cell:
        if self.categories:
            return None if is_missing(cell) and cell not in self.categories else cell
        usual, other = ",." if delimiter == ";" else ".,"
        known, likely = self.options.decimal or self._decimal, None if other in cell else usual
        value = parse_numbers(np.array([cell]), lambda _: self.names[number], known, likely)[0]
        if len(marks := decimal_marks(cell)) == 1:
            self._decimal = marks
        return float(value)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{error}.") from None
    return [cell.strip() for cell in cells]
