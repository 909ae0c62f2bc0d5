"""Tell which tool wrote a table, and what that settles: columns, coordinates, scale and flags."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.columns import SAMPLE_NAMES, VALUE_NAMES
from numpyro_betagos.copynumber.readers.non_tabular import AGILENT_FLAG, WIG_MARK
from numpyro_betagos.copynumber.readers.scales import are_counts
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import InputTable

_BEDGRAPH_SUFFIXES = (".bedgraph", ".bdg", ".bg", ".bed")
_ZERO_BASED_SUFFIXES = (*_BEDGRAPH_SUFFIXES, ".cnr", ".cnn", ".cns", ".igv", ".cn")
_COORDS = re.compile(r"\btrack\b.*\bcoords=([01])")
_LEAST_COUNT = 10
_AGILENT = {"probename", "systematicname", "featurenum"}


class Dialect(NamedTuple):
    """What a format settles. ``None`` leaves a matter to the user and the data.

    Attributes:
        zero_based: Whether intervals are 0-based and half-open.
        scale: That of the measurements.
        value: The name of their column.
        names_track: Whether even a lone ``track`` line names the sample.
        has_sites: Whether a column of allele fractions would be those of single sites.
    """

    zero_based: bool | None = None
    scale: str | None = None
    value: str | None = None
    names_track: bool = False
    has_sites: bool = True


def identify(
    table: InputTable, file: str, named: Mapping[str, str], zero_based: bool | None
) -> Dialect:
    """Recognise a table by its file's name, its preamble and its columns. The user's word wins.

    Columns without a header get their names here, unless the user has named some.
    """
    names = [simplify(name) for name in table.names]
    is_cns = file.endswith(".cns") or {"chromosome", "gene", "log2", "probes"} <= set(names)
    if are_segments := bool(is_cns or {"nummark", "segmean"} & set(names)):
        table.notes.append(
            f"{table.source}: holds segments, not bins, and each was read as one probe. Give the "
            "bins that they came from, such as CNVkit's .cnr."
        )
    if table.header is None and not named:
        dialect = _without_header(table, file)
    elif {"ratio", "medianratio"} <= set(names):  # Control-FREEC
        is_own = simplify(dict(named).get("value", "ratio")) == "ratio"
        dialect = Dialect(False, "ratio" if is_own else None, table.names[names.index("ratio")])
        dialect = dialect._replace(has_sites=False)
    elif {"ratio", "zscore"} <= set(names) and names[:4] == ["chr", "start", "end", "id"]:
        dialect = Dialect(False, "log2")  # WisecondorX
    else:
        scale = "log10" if "logratio" in names and _AGILENT & set(names) else None
        dialect = Dialect(_is_zero_based(table, file, names) if zero_based is None else None, scale)
    dialect = dialect._replace(has_sites=dialect.has_sites and not are_segments)
    return dialect if zero_based is None else dialect._replace(zero_based=zero_based)


def flagged(table: InputTable) -> np.ndarray:
    """The features that Agilent's software marks as controls, saturated or outliers."""
    flags = [table.text(k) for k, name in enumerate(table.names) if AGILENT_FLAG.fullmatch(name)]
    rows = np.zeros(len(table), bool)
    for flag in flags:
        rows |= flag.isin(["1", "-1", "TRUE", "True", "true"])
    if rows.any():
        table.notes.append(f"{table.source}: {rows.sum():,} flagged feature(s) count as missing.")
    return rows


def unplaced(table: InputTable, chrom: pd.Categorical, position: np.ndarray) -> np.ndarray:
    """Illumina and PLINK give chromosome 0, or position 0, to a marker that has no place."""
    rows = chrom.isin(["0", "chr0"])
    if any(simplify(name).endswith(("logrratio", "lrr")) for name in table.names):
        return rows | (position == 0)
    return rows & ~np.any(position[rows] > 1)  # Others may count chromosomes from 0.


def _without_header(table: InputTable, file_name: str) -> Dialect:
    width = len(table.names)
    is_mosdepth = file_name.endswith((".regions.bed", ".per-base.bed")) and width in (4, 5)
    if is_mosdepth and table.kind(width - 1) == "numbers" and not any(table.numbers(width - 1) < 0):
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
        return Dialect(True, "depth" if are_counts(table.numbers(3), _LEAST_COUNT) else None)
    if not _is_bedgraph(table, file_name):
        table.notes.append(f"{table.source}: four columns and no header, so read as bedGraph.")
    return Dialect(True)


def _is_zero_based(table: InputTable, file_name: str, names: list[str]) -> bool | None:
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
    is_genomic = {"chromosome", "start", "end"} <= set(names) and not SAMPLE_NAMES & set(names)
    tools = {
        "BED": "chromstart" in names,
        "IGV's .cn": names[:3] == ["snp", "chromosome", "physicalposition"],
        "CNVkit": is_genomic
        and {"gene", "log2"} <= set(names)
        and {"depth", "weight"} & set(names),
        "IGV": is_genomic and "feature" in names and not VALUE_NAMES & set(names),
    }
    if tool := next(filter(tools.get, tools), None):
        table.notes.append(
            f"{table.source}: has the columns of {tool}, so was read as 0-based and half-open. "
            "To choose, give --coordinates."
        )
    return True if tool else None


def _is_bedgraph(table: InputTable, file_name: str) -> bool:
    declared = any("type=bedgraph" in line.lower() for line in table.comments.values())
    return declared or file_name.endswith(_BEDGRAPH_SUFFIXES)


def _start_in_name(table: InputTable, column: int) -> str | None:
    found = re.fullmatch(r"[^:]+:(\d+)-\d+", table.text(column)[0])
    return found[1] if found else None
