"""Read allele fractions that come apart from the ratios."""

from pathlib import Path

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.columns import KNOWN_NAMES, VALUE_NAMES, find_roles
from numpyro_betagos.copynumber.readers.fractions import as_fractions
from numpyro_betagos.copynumber.readers.non_tabular import translate_profile
from numpyro_betagos.copynumber.readers.tidy import ContentOptions, tidy
from numpyro_betagos.copynumber.readers.tracks import Source
from numpyro_betagos.copynumber.readers.vcf import is_vcf, read_vcf
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.read import read_table
from numpyro_betagos.tables.table import InputTable
from numpyro_betagos.tables.text import unpacked_name

ALLELE_COLUMNS = ["baf", "allele_depth", "genotype"]


def read_alleles(source: Source, notes: list[str]) -> dict[str, pd.DataFrame]:
    """Give each sample's sites, with ``chrom``, ``start`` and the ``ALLELE_COLUMNS``.

    The source is any input with alleles, or a table whose only measurements are fractions.
    """
    if isinstance(source, pd.DataFrame):
        frame = _of_table(InputTable.from_frame(source), Path("sample"), notes)
    elif is_vcf(file := Path(source)):
        frame = read_vcf(file, None, notes)
    else:
        table = read_table(file, known=KNOWN_NAMES, translate=translate_profile)
        frame = _of_table(table, unpacked_name(file), notes)
    frame = frame.reindex(columns=["sample", "chrom", "start", *ALLELE_COLUMNS])
    frame = frame.dropna(subset=["chrom", "start", "baf"]).astype({"start": np.int64})
    frame = frame.sort_values(["start", "baf"]).drop_duplicates(["sample", "chrom", "start"])
    return dict(iter(frame.groupby("sample")))


def _of_table(table: InputTable, file: Path, notes: list[str]) -> pd.DataFrame:
    roles, named = find_roles(table, {}, ["chrom", "start", "baf"]), {}
    if "baf" in roles and not VALUE_NAMES & set(map(simplify, table.names)):
        named = {"value": table.names[roles["baf"]]}
    frame = tidy(table, file, ContentOptions("log2", named))
    notes += table.notes
    if "baf" in frame:
        return frame
    return frame.assign(baf=as_fractions(frame["log2"].to_numpy(), table.source))
