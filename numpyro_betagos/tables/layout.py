"""Find a table's delimiter, its header, and the closing lines that are none of its rows."""

import csv
import re
from collections.abc import Collection
from itertools import takewhile
from typing import NamedTuple

from numpyro_betagos.tables.numbers import is_missing, is_quantity

_ONE_COLUMN = "\0"  # Text holds no NUL, so as a delimiter it splits nothing.
# Commas and spaces also occur inside cells, so they come late.
DELIMITERS = ("\t", ";", "|", ",", " ", _ONE_COLUMN)
_COMMENT = re.compile(
    r"\s*(#(?!(?i:n/a|nv)\b|[A-Z/0]+[!?])|\"?@[A-Z]{2}[\t,;\" ]+[A-Z]{2}:|@CO\t|```"
    r"|\"?track\s+\w+=|track\s*$|browser\s+(position|hide|pack|dense|full|squish)\b|\"?sep=.\"?\W*$)"
)
_UNIT = re.compile(r"-*|\[[^\W\d].*\]|\([^\W\d].*\)|[\[(][-%][\])]")
_JUDGED = 60  # So many first cells of a row, and last lines of a file, are looked at.
_TOTAL = re.compile(r"(grand)?totals?|sum|summe|gesamt|average")
_STATISTIC = re.compile(
    r"mean|avg|median|mode|m(in|ax)(imum)?|range|count|st(d|dev|ddev)|var(iance)?|subtotal|overall"
    r"|sd|n|sources?|notes?|end|mittelwert|durchschnitt|moyenne"
)


class FileLayout(NamedTuple):
    """How a file is laid out. ``header`` and ``first_row`` count lines from 0."""

    delimiter: str
    names: list[str]
    header: int | None
    first_row: int


def simplify(name: object) -> str:
    """A column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def is_comment(line: str) -> bool:
    """Whether a line is a comment or a preamble line of SAM, UCSC or Excel."""
    return bool(_COMMENT.match(line))


def shape(cell: str) -> str:
    """What cells of one kind share: ``2024-01-31`` and ``2024-2-1`` are both ``9-9-9``."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell.strip()))


def holds_units(row: list[str]) -> bool:
    """Whether every cell is a dash, a blank or a word in brackets, as in ``-, [bp], (log2)``."""
    return len(row) > 1 and all(_UNIT.fullmatch(cell.strip()) for cell in row)


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line."""
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:  # A wide row under the wrong delimiter is one oversized cell.
        return [line]


def find_layout(
    lines: list[str], source: str, known: Collection[str], delimiter: str | None, header: int | None
) -> FileLayout:
    """Work out a table's layout from its first lines. The arguments are as in ``read_table``."""
    if header is not None and header > len(lines):
        raise ValueError(f"{source} has no line {header} to take the column names from.")
    content = {i: x for i, x in enumerate(lines) if x.strip(' \t\n;,"') and not is_comment(x)}
    if header:
        content = {i: x for i, x in content.items() if i >= header - 1}
        content = {header - 1: lines[header - 1].lstrip("#")} | content
    if not content:
        raise ValueError(f"{source} is empty: it has no rows of data.")
    layouts = []
    for candidate in [delimiter] if delimiter else _plausible_delimiters(list(content.values())):
        rows = {i: split(line, candidate) for i, line in content.items()}
        found = _layout(lines, rows, candidate, source, known, header)
        if found.header is not None and (len(found.names) > 1 or candidate == _ONE_COLUMN):
            return found
        layouts.append(found)
    return layouts[0]


def _plausible_delimiters(lines: list[str]) -> list[str]:
    """Those that cut numbers out of most lines, in order of preference."""
    scores = {}
    for delimiter in DELIMITERS:
        rows = [split(line, delimiter)[:_JUDGED] for line in lines[-50:]]
        scores[delimiter] = sum(
            (len(row) > 1 or delimiter == _ONE_COLUMN) and any(map(is_quantity, row))
            for row in rows
        )
    if best := max(scores.values()):
        return [delimiter for delimiter, score in scores.items() if score > best / 2]
    return [
        next((delimiter for delimiter in DELIMITERS[:4] if delimiter in lines[-1]), _ONE_COLUMN)
    ]


def _layout(
    lines: list[str],
    rows: dict[int, list[str]],
    delimiter: str,
    source: str,
    known: Collection[str],
    header: int | None,
) -> FileLayout:
    body = list(rows.values())[len(rows) // 2 :]
    width = sorted(map(_filled_width, body))[(len(body) - 1) // 2]
    numeric = [k for k in range(min(width, _JUDGED)) if _mostly_numbers(body, k)]

    def familiar(i: int) -> int:
        return sum(simplify(cell) in known for cell in rows[i] if cell)

    def lacks_row_name(i: int) -> bool:  # R leaves out the name of its column of row names.
        quoted = lines[max(rows)].startswith('"')
        return len(rows[i]) == width - 1 and (delimiter == "\t" or quoted)

    def spans_table(i: int) -> bool:
        named = sum(map(bool, rows[i][1:width] if width > 1 else rows[i]))
        return named > (width - 1) / 2 or lacks_row_name(i)

    def is_data(i: int, has_header: bool) -> bool:
        row = rows[i]
        cells = [row[k] for k in numeric if k < len(row) and not is_missing(row[k])]
        fits = 2 * sum(map(is_quantity, cells)) >= len(cells) and len(row) >= width
        fits &= bool(cells) or has_header or all(map(is_missing, row))
        return fits and familiar(i) < (2 if has_header else 1)  # Names may be numbers: "pos,001".

    # Details such as "Station,12" start unlike any row of data, and a row of names follows them.
    shapes = {shape(row[0]) for row in body}
    unlike = takewhile(lambda i: shape(rows[i][0]) not in shapes, rows if width > 1 else ())
    details_end = max((i for i in unlike if spans_table(i) and not is_data(i, True)), default=0)
    above: list[int] = []
    for i, row in rows.items():
        if is_data(i, bool(above)):
            if i >= details_end:
                break
        elif spans_table(i) and not (above and holds_units(row)):
            above.append(i)
    first = i
    widest = max(_filled_width(row) for i, row in rows.items() if i >= first)

    if header is not None:
        chosen = header - 1 if header else None
    elif above:
        chosen = _choose_header(above, rows, [familiar(i) for i in above], source)
    else:  # A header may be written as a comment.
        chosen = next((j for j in reversed(range(first)) if lines[j].startswith("#")), None)
        if chosen is not None:
            rows = rows | {chosen: split(lines[chosen].lstrip("# "), delimiter)}
            fits = len(rows[chosen]) == width > 1 and not any(map(is_quantity, rows[chosen]))
            chosen = chosen if fits or familiar(chosen) >= min(2, width) else None
    if chosen is None:
        names = [f"V{k + 1}" for k in range(widest)]
        return FileLayout(delimiter, names, None, min(rows) if header == 0 else first)
    names = [""] * lacks_row_name(chosen) + rows[chosen]
    while len(names) > widest and not names[-1]:
        names.pop()
    return FileLayout(delimiter, names, chosen, chosen + 1)


def _filled_width(row: list[str]) -> int:
    return next((k + 1 for k in reversed(range(len(row))) if row[k]), 1)


def _mostly_numbers(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row) and not is_missing(row[column])]
    return 2 * sum(map(is_quantity, cells)) >= len(cells) > 0


def _choose_header(
    above: list[int], rows: dict[int, list[str]], familiar: list[int], source: str
) -> int:
    """Pick the header from the rows of words that precede the first row of numbers."""
    if max(familiar) < 2:  # A blank line sets off titles and export details.
        gap = max((k for k in range(1, len(above)) if above[k] - 1 not in rows), default=0)
        above, familiar = above[gap:], familiar[gap:]
    best = [i for i, count in zip(above, familiar, strict=True) if count == max(familiar)]
    longest = max(len(rows[i]) for i in best)
    best = [i for i in best if len(rows[i]) == longest]
    if len(best) == 1 or rows[best[0]] == rows[best[-1]]:
        return best[0]
    if longest == 1:  # Over one column, take a phrase for a title, unless a spoilt number follows.
        is_title = " " in rows[best[-2]][0] and not re.search(r"\b\d", rows[best[-1]][0])
        return best[-1] if is_title else best[0]
    raise ValueError(
        f"{source}, line {best[1] + 1}: expected numbers, or else it is unclear whether this or "
        f"line {best[0] + 1} holds the column names. Correct it, or give --header-line."
    )


def find_footer(lines: list[str], layout: FileLayout) -> dict[int, str]:
    """Return the labels of the closing lines by their numbers, counted from 0."""
    last = [k for k in range(layout.first_row, len(lines))[-_JUDGED:] if not is_comment(lines[k])]
    rows = {k: row for k in last if any(row := split(lines[k], layout.delimiter))}
    labels = [next(filter(None, row)) for row in rows.values()]
    shapes = {shape(label) for label in labels[: max(len(labels) // 2, 1)]}
    footer: dict[int, str] = {}
    for k, label in zip(reversed(rows), reversed(labels), strict=True):
        if labels.count(label) > 1 or lines[k].count('"') % 2:
            break
        if not (_TOTAL.fullmatch(simplify(label)) or _remarks(label, rows[k], shapes, layout)):
            break
        footer = {k: label} | footer
    return footer


def _remarks(label: str, row: list[str], shapes: set[str], layout: FileLayout) -> bool:
    """Whether a row is a statistic of, or a remark on, rows whose first cells have these shapes."""
    is_prose = bool(re.search(r": |:$|[^\W\d]{2} [^\W\d]{2}|\d rows", label))
    if all("9" in other for other in shapes):  # Dates or numbers, among which words stand out.
        is_odd = is_prose or bool(_STATISTIC.fullmatch(simplify(label)))
        return is_odd and shape(label) not in shapes
    return is_prose and sum(map(bool, row)) == 1 < len(layout.names) and shape(label) not in shapes
