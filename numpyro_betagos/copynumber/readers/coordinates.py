"""Read genomic coordinates as 1-based, closed intervals."""

import re

import numpy as np
import pandas as pd

from numpyro_betagos.tables.numbers import is_missing
from numpyro_betagos.tables.table import InputTable

MAX_POSITION = 10**12


def read_chromosomes(table: InputTable, column: int) -> pd.Categorical:
    """Contig names as they are written, with missing ones as NaN."""
    names = table.text(column)
    names = names.remove_categories([name for name in names.categories if is_missing(name)])
    numbered = [name for name in names.categories if name[0].isdigit()]
    if numbered and all(re.fullmatch(r"[0-9]+\.0", name) for name in numbered):
        # pandas writes a column of whole numbers so if one of them is missing.
        table.notes.append(f"{table.source}: dropped '.0' from chromosomes such as {numbered[0]}.")
        names = names.rename_categories({name: name[:-2] for name in numbered})
    return names


def read_intervals(
    table: InputTable, roles: dict[str, int], zero_based: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Starts and ends as floats, NaN where missing. A lone position is both.

    If ``zero_based`` is None, the table is 1-based unless its intervals start at 0.
    """
    start = _positions(table, roles["start"])
    end = _positions(table, roles["end"]) if "end" in roles else start
    table.refuse(
        end < start,
        lambda row: (
            f"the interval is reversed: it starts at {start[row]:.0f} and ends at {end[row]:.0f}. "
            "Correct or remove the row."
        ),
    )
    if zero_based is None and np.any(start == 0) and not np.any(end == start):
        zero_based = True
        table.notes.append(
            f"{table.source}: an interval starts at 0, so all were read as 0-based and half-open. "
            "To choose, give --coordinates."
        )
    if zero_based:  # An empty interval marks a point: the base that follows it.
        return start + 1, np.maximum(end, start + 1)
    return start, end


def _positions(table: InputTable, column: int) -> np.ndarray:
    values = table.numbers(column, whole=True)
    values[np.isinf(values)] = np.nan
    table.refuse(
        (values < 0) | (values > MAX_POSITION) | (np.floor(values) < values),
        lambda row: (
            f"{table.names[column]!r} is {values[row]:.15g}, but a position is a whole number of "
            f"bases from 0 to the limit of {MAX_POSITION:.0e}. Write NA if it is unknown."
        ),
    )
    return values
