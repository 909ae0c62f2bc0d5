"""Split the lines below a header into rows of cells."""

import csv
import re
from array import array
from collections.abc import Iterator

import numpy as np

from numpyro_betagos.tables.layout import FileLayout, is_comment, simplify
from numpyro_betagos.tables.table import TEXT

_CELLS_PER_BLOCK = 50_000


def read_rows(
    lines: list[str], source: str, layout: FileLayout, comments: dict[int, str], ragged: bool
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return blocks of cells and the line on which each row starts, and add to ``comments``."""
    (delimiter, names, _, done), width = layout, len(layout.names)
    is_named = re.match("sample|patient|id$|name$", simplify(names[0]))  # Then "#12" is a name.
    blocks, cells, size = [], list[str](), _CELLS_PER_BLOCK // width + 1
    # Batches are split at once, until one may hold a quote, a comment, a blank row or a header.
    odd = re.compile(rf"\n *([^\w+-]|track|browser|{re.escape(names[0])})")
    while width > 1 and {x.count(delimiter) for x in lines[done : done + size]} == {width - 1}:
        text = "\n" + "".join(lines[done : done + size])[:-1]
        if delimiter == " " or '"' in text or odd.search(text):
            break
        blocks.append(np.array(text.replace("\n", delimiter).split(delimiter)[1:], TEXT))
        done += len(blocks[-1]) // width
    first, starts = done, array("i", range(layout.first_row + 1, done + 1))

    def uncommented() -> Iterator[str]:
        for k in range(first, len(lines)):
            is_skipped = (text := lines[k])[0] in '#@`tb" ' and k == done and is_comment(text)
            if is_skipped and not (is_named and text[0] == "#" and is_full(text)):
                comments[k + 1], text = text, "\n"
            yield text.strip() + "\n" if delimiter == " " else text

    def is_full(line: str) -> bool:
        return line.count(delimiter) >= width - 1 > 0

    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            end = first + reader.line_num
            if end > done + 1 and sum(map(is_full, lines[done:end])) > 1:
                raise csv.Error("the quoted cell runs over several rows")
            start, done = done + 1, end
            is_blank = not (row and row[0].strip()) and not "".join(row).strip()
            if is_blank and not (width == 1 and lines[start - 1][0] == '"' and row):
                continue  # But for "", which is how pandas writes a lone missing value.
            if len(row) != width:
                if not ragged and (len(row) < width or "".join(row[width:]).strip()):
                    raise ValueError(
                        f"{source}, line {start}: {len(row)} cell(s) where the table has {width} "
                        "columns. Complete or remove it, and quote cells that hold the delimiter."
                    )
                row = (row + [""] * width)[:width]
            if width == 1 and starts:  # Spreadsheets save a lone column's gap as a blank line.
                gap = [n for n in range(starts[-1] + 1, start) if lines[n - 1].isspace()]
                cells += [""] * len(gap)
                starts.extend(gap)
            if row != names or width == 1:  # Files joined end to end repeat their header.
                cells += row
                starts.append(start)
            if len(cells) >= _CELLS_PER_BLOCK:
                blocks.append(np.array(cells, TEXT))
                cells.clear()
    except csv.Error as error:
        raise ValueError(
            f"{source}, line {done + 1}: a quote is not closed where its cell ends, or the cell is "
            f"too long ({error}). Correct the line."
        ) from None
    return [x.reshape(-1, width) for x in (*blocks, np.array(cells, TEXT))], np.array(starts)
