"""A table whose cells are typed on request and can be traced to their line."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.numbers import decimal_marks, is_missing, parse_numbers

TEXT = np.dtypes.StringDType()
_SPREADSHEET_TEXT = re.compile(r'="(.*)"')  # How exports stop a spreadsheet dropping zeros.


@dataclass
class InputTable:
    """The columns of a file or of a pandas table, addressed by position.

    Attributes:
        source: The file's name, or a phrase for a pandas table.
        names: Column names; ``V1``, ``V2`` and so on if there is no header.
        cells: Gives one column, as an array of text or as the pandas column.
        rows: Each row's line in the file, or its pandas label.
        header: Where the column names are, for errors; None if there is no header.
        decimal: The decimal mark, if the user gave it.
        likely_decimal: The mark that the file suggests.
        comments: Comment and preamble lines, by line number.
        notes: What was guessed or skipped, to tell the user.
    """

    source: str
    names: list[str]
    cells: Callable[[int], np.ndarray | pd.Series]
    rows: np.ndarray | pd.Index
    header: str | None
    decimal: str | None = None
    likely_decimal: str | None = "."
    comments: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "InputTable":
        """Wrap a pandas table. Named index levels count as columns."""
        labels = frame.index
        if named := [n for n in labels.names if n is not None and n not in frame.columns]:
            frame = frame.reset_index(named)
        names = [str(name).strip() for name in frame.columns]
        return cls("The table", names, lambda k: frame.iloc[:, k], labels, "The table")

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        """The place of a row, to start a message with."""
        unit = "row" if isinstance(self.rows, pd.Index) else "line"
        return f"{self.source}, {unit} {self.rows[row]}"

    def refuse(self, bad: np.ndarray, problem: Callable[[int], str]) -> None:
        """Raise an error about the first bad row, if there is one."""
        if bad.any():
            row = int(np.argmax(bad))
            raise ValueError(f"{self.where(row)}: {problem(row)}")

    def listing(self, columns: Sequence[int] | None = None) -> str:
        """Column names, shortened to fit a message."""
        names = self.names if columns is None else [self.names[k] for k in columns]
        more = f" and {len(names) - 12} more" if len(names) > 12 else ""
        return ", ".join(repr(name[:40]) for name in names[:12]) + more

    def find(self, name: str) -> int:
        """The column that a user named: exactly, or else apart from case and punctuation."""
        for key in (str.strip, str.casefold, simplify):
            found = [k for k, other in enumerate(self.names) if key(other) == key(str(name))]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(f"{self.header}: several columns are named {name!r}. Rename one.")
        raise ValueError(
            f"{self.header or self.source}: no column is named {name!r}. "
            f"The columns are {self.listing()}."
        )

    def text(self, column: int) -> pd.Categorical:
        """A column as trimmed text, in which a missing pandas value is blank."""
        return _as_text(self.cells(column))

    def words(self, column: int) -> pd.Categorical:
        """A column as trimmed text, with NaN for whatever spells a missing value."""
        text = self.text(column)
        return text.remove_categories(list(filter(is_missing, text.categories)))

    def rows_with(self, column: int, text: str) -> "InputTable":
        """The rows that have this text in this column."""
        if not (keep := np.asarray(self.text(column) == text)).any():
            raise ValueError(f"{self.source}: no row has {text!r} in {self.listing([column])}.")
        return self.take(keep)

    def take(self, keep: np.ndarray) -> "InputTable":
        """The rows that are marked ``True``."""
        return replace(self, cells=lambda k: self.cells(k)[keep], rows=self.rows[keep])

    def numbers(self, column: int, *, whole: bool = False) -> np.ndarray:
        """A column as floats, with NaN for missing values; any other word is an error.

        In a column of ``whole`` numbers, a comma groups thousands unless the file shows otherwise.
        """
        cells = self.cells(column)
        if isinstance(cells, pd.Series):
            if cells.dtype.kind in "iuf":
                return cells.to_numpy(np.float64, na_value=np.nan, copy=True)
            cells = np.asarray(_as_text(cells)).astype(TEXT)
        likely = self.likely_decimal
        if whole and likely is None and not np.any(np.strings.find(cells, ".") >= 0):
            likely = "."
        place = f", column {self.names[column]!r}"
        return parse_numbers(cells, lambda row: self.where(row) + place, self.decimal, likely)

    def kind(self, column: int) -> str:
        """``"numbers"`` if half or more of filled cells are, else ``"text"`` or ``"empty"``."""
        cells = self.cells(column)
        if cells.dtype.kind in "iuf":
            return "numbers" if cells.notna().any() else "empty"  # type: ignore[union-attr]
        marks = list(map(decimal_marks, self.sample(column)))
        return "empty" if not marks else "text" if 2 * marks.count("") > len(marks) else "numbers"

    def sample(self, column: int) -> list[str]:
        """Filled cells from all over a column, as text."""
        cells = self.cells(column)
        for step in (len(cells) // 200 + 1, 1):
            text = _as_text(cells.take(np.arange(0, len(cells), step)))
            if filled := [cell for cell in text if not is_missing(cell)]:
                break
        return filled


def _as_text(cells: np.ndarray | pd.Series) -> pd.Categorical:
    codes, values = pd.factorize(cells if isinstance(cells, pd.Series) else cells.astype(object))
    texts = np.array([*map(_cell_text, values), ""], dtype=object)
    merged, distinct = pd.factorize(texts)
    return pd.Categorical.from_codes(merged[codes], pd.Index(distinct, dtype=object))


def _cell_text(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))  # One missing value makes pandas read chromosome 1 as 1.0.
    text = str(value).strip()
    return found[1] if (found := _SPREADSHEET_TEXT.fullmatch(text)) else text
