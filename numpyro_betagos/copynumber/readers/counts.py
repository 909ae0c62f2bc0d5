"""Counts of the two alleles at each site, as from FACETS' snp-pileup, GATK or a VCF."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.alleles import genotypes
from numpyro_betagos.copynumber.readers.depths import LOG2_OF_ZERO, UNCENTRED
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import InputTable

_COLUMN = re.compile(r"(file\d+)([ra])|(.*?)(?:(r)ef|(a)lt)(?:count|depth|reads)s?")
_NORMAL = ("n", "normal", "germline")


class AlleleCounts(NamedTuple):
    """The reads of the reference and the alternative allele at each site."""

    ref: np.ndarray
    alt: np.ndarray

    @property
    def reads(self) -> np.ndarray:
        return self.ref + self.alt

    @property
    def baf(self) -> np.ndarray:
        return self.alt / np.where(self.reads > 0, self.reads, np.nan)


def find_counts(table: InputTable) -> tuple[dict[str, AlleleCounts], AlleleCounts | None]:
    """Return the counts by the prefix of their columns, and apart from them the normal's."""
    columns: dict[str, dict[str, int]] = {}
    for k, name in enumerate(table.names):
        if found := _COLUMN.fullmatch(simplify(name)):
            prefix, allele = found[1] or found[3], found[2] or found[4] or found[5]
            columns.setdefault(prefix, {})[allele] = k
    counts = {
        prefix: AlleleCounts(_whole(table, own["r"]), _whole(table, own["a"]))
        for prefix, own in columns.items()
        if len(own) == 2
    }
    for own in (own for own in columns.values() if counts and len(own) < 2):
        raise ValueError(
            f"{table.header}: {table.listing(list(own.values()))} counts one allele, and no column "
            "counts the other. Add that column, or remove this one."
        )
    normals = [prefix for prefix in counts if prefix in (*_NORMAL, "file1")]
    normal = counts.pop(normals[0]) if normals and len(counts) > 1 else None
    return counts, normal


def from_counts(
    places: pd.DataFrame,
    tumours: Mapping[str, AlleleCounts],
    normal: AlleleCounts | None,
    source: str,
) -> pd.DataFrame:
    """Give each site of each tumour a fraction, and its depth as a ratio that is not yet centred.

    A normal gives the genotypes, divides the depths, and weighs the ratios by its own. A lone
    tumour takes its name from ``places``, and several get their keys added to that.
    """
    frames = []
    for key, own in tumours.items():
        log2 = np.log2(np.where(own.reads == 0, 2**LOG2_OF_ZERO, own.reads))
        frame = places.assign(log2=log2, depth=own.reads, baf=own.baf, allele_depth=own.reads)
        if len(tumours) > 1:
            frame["sample"] = frame["sample"] + key
        if normal is not None:
            genotype = genotypes.genotypes_of(normal.baf, normal.reads)
            share = genotypes.discord(own.baf, own.reads, genotype)
            if why := genotypes.mismatch(share, frame["sample"].iloc[0], "its normal"):
                raise ValueError(f"{source}: {why}")
            weight = np.where(normal.reads >= genotypes.LEAST_READS, normal.reads, np.nan)
            frame["log2"] = log2 - np.log2(weight) * (own.reads != 0)
            frame["baf"] = np.where(np.isnan(genotype), np.nan, own.baf)
            frame = frame.assign(weight=weight, genotype=genotype)
        frames.append(frame.assign(**{UNCENTRED: True}))
    return pd.concat(frames, ignore_index=True)


def _whole(table: InputTable, column: int) -> np.ndarray:
    values = table.numbers(column, whole=True)
    table.refuse(
        (values < 0) | np.isinf(values) | (np.floor(values) < values),
        lambda row: f"{table.names[column]!r} is {values[row]:g}, which is no number of reads.",
    )
    return values
