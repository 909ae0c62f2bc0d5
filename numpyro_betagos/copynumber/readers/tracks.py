"""Read the GC content or the mappability of a genome: from a track, or from a table's column."""

import os
import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.columns import KNOWN_NAMES, find_roles
from numpyro_betagos.copynumber.readers.coordinates import read_chromosomes, read_intervals
from numpyro_betagos.copynumber.readers.non_tabular import translate_track
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.read import read_table
from numpyro_betagos.tables.table import InputTable

TRACKS = {"gc": "GC content", "mappability": "mappability"}
_UNKNOWN = -1  # HMMcopy's code
_OF_BEDTOOLS = re.compile(r"\d+pctgc")
_PLACE = ["chrom", "start", "end"]

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def read_track(source: Source, role: str) -> pd.DataFrame:
    """Give ``chrom``, ``start`` and ``end`` (1-based, closed) and a ``share``, in order.

    A file is WIG or BED. A BED file without values lists the regions that are mappable.
    """
    if isinstance(source, pd.DataFrame):
        table = InputTable.from_frame(source)
    else:
        table = read_table(source, known=KNOWN_NAMES, translate=translate_track)
    if len(table.names) < 3:
        raise ValueError(f"{table.source}: give the {TRACKS[role]} as WIG, or as BED with values.")
    if table.header is None or simplify(table.names[0]) == "1usercol":  # bedtools nuc
        table.names[:3] = _PLACE
    roles = find_roles(table, {}, [*_PLACE, role])
    chrom = read_chromosomes(table, roles["chrom"])
    start, end = read_intervals(table, roles, zero_based=not isinstance(source, pd.DataFrame))
    if role == "mappability" and len(table.names) == 3 and role not in roles:
        share = np.ones(len(table))
    else:
        share = read_shares(table, roles[role] if role in roles else _values(table, roles, role))
    track = pd.DataFrame({"chrom": np.asarray(chrom), "start": start, "end": end, "share": share})
    track = track.dropna(subset=_PLACE).sort_values(_PLACE, ignore_index=True)
    track.attrs["source"] = table.source
    return track


def read_shares(table: InputTable, column: int) -> np.ndarray:
    """A column of fractions or percentages, as fractions. Unknown ones are NaN."""
    values = table.numbers(column)
    values[values == _UNKNOWN] = np.nan
    table.refuse(
        (values < 0) | (values > 100),
        lambda row: (
            f"{table.names[column]!r} is {values[row]:g}, which is neither a fraction nor a "
            "percentage. Write -1 or NA if it is unknown."
        ),
    )
    return values / 100 if np.any(values > 1.001) else values


def _values(table: InputTable, roles: dict[str, int], role: str) -> int:
    spare = [k for k in range(len(table.names)) if k not in roles.values()]
    named = [k for k in spare if role == "gc" and _OF_BEDTOOLS.fullmatch(simplify(table.names[k]))]
    found = named or [k for k in spare if table.kind(k) == "numbers"]
    if len(found) != 1:
        raise ValueError(
            f"{table.source}: cannot tell which of {table.listing()} holds the {TRACKS[role]}. "
            f"Keep one column of numbers after the positions, or head it {role!r}."
        )
    return found[0]
