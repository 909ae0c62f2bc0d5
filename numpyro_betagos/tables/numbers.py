"""From cells to numbers: missing values, decimal commas and digit groups."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

_ERRORS = "#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#nv"
MISSING = {"", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", *".-?", "--", "---", *_ERRORS}


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?[0-9]+)?|inf|infinity)")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}
GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2}([.,])\d{3}\s*")
UNIT = re.compile(r"\s*((?:[A-Z]{1,2})?[$¢£¥\u20a0-\u20bf]|%|\b(?:USD|EUR|GBP|CHF|JPY)\b)\s*")


def _clean(cell: str) -> str:
    if not cell.isascii():
        # Only full-width forms and spaces are folded: a superscript is not a digit.
        cell = re.sub(r"[\uff01-\uff5e\s]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    """Whether the cell is blank or spells a missing value."""
    return _clean(cell) in MISSING


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: one for ``0,5``, both for ``1,234``."""
    clean = _clean(cell)
    return "".join(mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(clean))


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number, perhaps with a currency or a percent sign."""
    return bool(decimal_marks(UNIT.sub("", cell)))


def parse_numbers(
    cells: np.ndarray, where: Callable[[int], str], decimal: str | None, likely: str | None
) -> np.ndarray:
    """Read a column of text as floats, with NaN for missing values. ``where`` names a row.

    The decimal mark is the user's, or the one that the column proves, or else the ``likely`` one.
    """
    likely = decimal or (None if likely and _may_group(cells, likely) else likely)
    if likely and (quick := _parse_plain(cells, likely)) is not None:
        return quick
    texts = [_clean(cell) for cell in cells.tolist()]
    mark = decimal or next((m for text in texts if len(m := decimal_marks(text)) == 1), likely)
    grammar, to_python = _GRAMMAR[mark or "."], _TO_PYTHON[mark or "."]
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if text in MISSING:
            continue
        if not grammar.fullmatch(text):
            reason = (
                f"does not use the decimal mark {mark!r}. Use one mark, or give --decimal"
                if decimal_marks(text)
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


def _may_group(cells: np.ndarray, mark: str) -> bool:
    """Whether a column reads as ``960, 1.447``, with the mark only where thousands have one."""
    is_marked = np.strings.find(cells, mark) >= 0
    if not (is_marked.any() and all(map(GROUPED.fullmatch, map(_clean, cells[is_marked])))):
        return False
    sizes = {len(text) for c in set(cells[~is_marked]) if (text := c.strip(" +-")).isdigit()}
    return max(sizes, default=0) in (2, 3)


def _parse_plain(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """The fast path, for numbers as programs write them. Python alone reads 1_2 as 12."""
    if any(np.any(np.strings.find(cells, odd) >= 0) for odd in "_.".replace(mark, "")):
        return None
    cells = cells if mark == "." else np.strings.replace(cells, ",", ".")
    present = np.strings.rstrip(cells, "0123456789") != cells
    present[~present] = [not is_missing(cell) for cell in cells[~present].tolist()]
    values = np.full(len(cells), np.nan)
    try:
        with np.errstate(over="ignore"):
            values[present] = cells[present].astype(np.float64)
    except ValueError:
        return None
    return values
