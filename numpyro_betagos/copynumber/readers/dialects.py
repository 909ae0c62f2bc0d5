"""Tell which tool wrote a table, and what that settles: columns, coordinates and scale."""

import re
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.readers.non_tabular import WIG_MARK
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import Table

_BEDGRAPH_SUFFIXES = (".bedgraph", ".bdg", ".bg", ".bed")
_ZERO_BASED_SUFFIXES = (*_BEDGRAPH_SUFFIXES, ".cnr", ".cnn", ".cns", ".igv", ".cn")
_COORDS = re.compile(r"\btrack\b.*\bcoords=([01])")
_LEAST_COUNT = 10
_QUIETEST_AGILENT = 0.1  # The noise of log2 ratios on these arrays is hardly ever below this.


class Dialect(NamedTuple):
    """What a format settles. ``None`` leaves a matter to the user and the data.

    Attributes:
        zero_based: Whether intervals are 0-based and half-open.
        scale: That of the measurements.
        value: The name of their column.
        names_track: Whether even a lone ``track`` line names the sample.
    """

    zero_based: bool | None = None
    scale: str | None = None
    value: str | None = None
    names_track: bool = False


def identify(table: Table, file_name: str, has_named_columns: bool) -> Dialect:
    """Recognise a table by its file's name, if it has one, its preamble and its columns.

    Columns without a header get their names here, unless the user has named some.
    """
    if table.header is None and not has_named_columns:
        return _without_header(table, file_name)
    names = [simplify(name) for name in table.names]
    if file_name.endswith(".cns") or {"nummark", "segmean"} & set(names) or _is_cns(names):
        table.notes.append(
            f"{table.source}: holds segments, not bins, and each was read as one probe. Give the "
            "bins that they came from, such as CNVkit's .cnr."
        )
    if {"ratio", "medianratio"} <= set(names):  # Control-FREEC
        return Dialect(False, "ratio", table.names[names.index("ratio")])
    if {"ratio", "zscore"} <= set(names) and names[:4] == ["chr", "start", "end", "id"]:
        return Dialect(False, "log2")  # WisecondorX
    scale = None
    if {"probename", "logratio"} <= set(names):
        scale = _agilent_scale(table, names.index("logratio"))
    return Dialect(_is_zero_based(table, file_name, names), scale)


def _without_header(table: Table, file_name: str) -> Dialect:
    width = len(table.names)
    if width in (4, 5) and _is_mosdepth(table, file_name):
        table.names = [*["chrom", "start", "end", "gene"][: width - 1], "value"]
        return Dialect(True, "depth")
    if width in (5, 6) and (start := _start_in_name(table, 3)) is not None:
        table.names = ["chrom", "start", "end", "feature", "value", "strand"][:width]
        # This is QDNAseq, whose early versions counted from 1 here too.
        return Dialect(start != table.text(1)[0], names_track=True)
    if width != 4:
        raise ValueError(
            f"{table.where(0)}: there is no header, and these are not the four columns of a "
            "bedGraph. Add a line of column names, or name the columns by number, as in "
            "--chrom-column V1 --start-column V2 --end-column V3 --value-column V5."
        )
    table.names = ["chrom", "start", "end", "value"]
    if WIG_MARK in table.comments.values():
        return Dialect(True, "depth" if _are_counts(table.numbers(3)) else None)
    if not _is_bedgraph(table, file_name):
        table.notes.append(f"{table.source}: four columns and no header, so read as bedGraph.")
    return Dialect(True)


def _is_zero_based(table: Table, file_name: str, names: list[str]) -> bool | None:
    for line in table.comments.values():
        if found := _COORDS.search(line):
            return found[1] == "0"
    if "log2copyratio" in names:
        return False
    if "feature" in names and "start" in names:  # QDNAseq names a bin for its 1-based place.
        start = _start_in_name(table, names.index("feature"))
        if start == table.text(names.index("start"))[0] != "0":
            return False
    if _is_bedgraph(table, file_name) or file_name.endswith(_ZERO_BASED_SUFFIXES):
        return True
    return None


def _is_bedgraph(table: Table, file_name: str) -> bool:
    declared = any("type=bedgraph" in line.lower() for line in table.comments.values())
    return declared or file_name.endswith(_BEDGRAPH_SUFFIXES)


def _is_cns(names: list[str]) -> bool:
    return {"chromosome", "gene", "log2", "probes"} <= set(names)


def _is_mosdepth(table: Table, file_name: str) -> bool:
    last = len(table.names) - 1
    is_named_so = file_name.endswith((".regions.bed", ".per-base.bed"))
    return is_named_so and table.kind(last) == "numbers" and not (table.numbers(last) < 0).any()


def _start_in_name(table: Table, column: int) -> str | None:
    found = re.fullmatch(r"[^:]+:(\d+)-\d+", table.text(column)[0])
    return found[1] if found else None


def _are_counts(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    is_whole = bool(np.all((values >= 0) & (values == values.round())))
    return is_whole and values.size > 0 and bool(np.median(values) >= _LEAST_COUNT)


def _agilent_scale(table: Table, column: int) -> str | None:
    """Feature Extraction writes log10, and Agilent's later tools log2, under the same name."""
    steps = np.abs(np.diff(table.numbers(column)))
    steps = steps[np.isfinite(steps)]
    return "log10" if steps.size >= 10 and np.median(steps) < _QUIETEST_AGILENT else None
