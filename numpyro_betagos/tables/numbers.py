"""From cells to numbers: missing values, decimal commas and digit groups."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#nv")
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", ".", "-", "--", "---", "?"]
).union(SPREADSHEET_ERRORS)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?[0-9]+)?|inf|infinity)")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}


def _clean(cell: str) -> str:
    if not cell.isascii():
        # Only full-width forms and spaces are folded: a superscript is not a digit.
        cell = re.sub(r"[\uff01-\uff5e\s]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    """Whether the cell is blank or spells a missing value."""
    return _clean(cell) in MISSING


def _marks(clean: str) -> str:
    """The decimal marks under which the cell is a number."""
    return "".join(mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(clean))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_marks(_clean(cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove: ``0,5`` proves a comma, ``1,234`` nothing."""
    return {marks for cell in cells if len(marks := _marks(_clean(cell))) == 1}


def parse_numbers(
    cells: np.ndarray, where: Callable[[int], str], *, decimal: str | None, likely: str | None
) -> np.ndarray:
    """Read a column of text as floats, with NaN for missing values.

    Args:
        cells: The text, as a NumPy string array.
        where: Names the place of a row, for errors.
        decimal: The decimal mark, if the user gave it.
        likely: The mark that the rest of the file suggests, for a column that does not show it.
    """
    if (decimal or likely) == ".":
        quick = _parse_plain(cells)
    elif (decimal or likely) == "," and not np.any(np.strings.find(cells, ".") >= 0):
        quick = _parse_plain(np.strings.replace(cells, ",", "."))
    else:
        quick = None
    if quick is not None:
        return quick

    texts = [_clean(cell) for cell in cells.tolist()]
    mark = decimal or next((m for text in texts if len(m := _marks(text)) == 1), likely)
    grammar, to_python = _GRAMMAR[mark or "."], _TO_PYTHON[mark or "."]
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if text in MISSING:
            continue
        if not grammar.fullmatch(text):
            reason = (
                f"does not use the decimal mark {mark!r}. Use one mark, or give --decimal"
                if _marks(text)
                else "is not a number. Correct it, remove the row, or write NA if it is missing"
            )
            raise ValueError(f"{where(row)}: {cells[row][:60]!r} {reason}.")
        if mark is None and ("," in text or "." in text):
            raise ValueError(
                f"{where(row)}: {cells[row]!r} is ambiguous, as the mark may set off decimals or "
                "thousands. Give the decimal mark with --decimal . or --decimal ,"
            )
        values[row] = float(text.translate(to_python))
    return values


def _parse_plain(cells: np.ndarray) -> np.ndarray | None:
    """The fast path, for numbers as programs write them."""
    if np.any(np.strings.find(cells, "_") >= 0):  # Python alone reads 1_2 as 12.
        return None
    present = np.strings.rstrip(cells, "0123456789") != cells
    present[~present] = [not is_missing(cell) for cell in cells[~present].tolist()]
    values = np.full(len(cells), np.nan)
    try:
        with np.errstate(over="ignore"):
            values[present] = cells[present].astype(np.float64)
    except ValueError:
        return None
    return values
