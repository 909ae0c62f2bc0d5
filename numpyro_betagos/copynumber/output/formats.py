"""The tables that other tools read: SEG and CNVkit's .cns."""

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.genes import OFF_TARGET
from numpyro_betagos.copynumber.calling.sex import BY_NUMBER, human_names

_SEG_COLUMNS = {
    "sample": "ID",
    "chrom": "chrom",
    "start": "loc.start",
    "end": "loc.end",
    "num_probes": "num.mark",
    "mean": "seg.mean",
}
_NO_GENE = {"", "-", ".", *OFF_TARGET}
SEG_FORMATS = ("igv", "gistic", "cbioportal")


def without_absent(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Leave a female's Y out of one sample's tables, the last of which is its diagnostics."""
    absent = tables[-1]["chrom"][tables[-1]["baseline"].isna()]
    if len(absent) in (0, len(tables[-1])):
        return list(tables)
    return [table[~table["chrom"].isin(absent)] for table in tables]


def seg_table(segments: pd.DataFrame, seg_format: str) -> pd.DataFrame:
    """Segments in the columns of DNAcopy and IGV, and as GISTIC2 or cBioPortal need them.

    Those two take zero for normal, on X too, and know only the human chromosomes, without a prefix.
    GISTIC2 needs each start and end to be a marker's place, and takes a segment of one marker.
    """
    if seg_format != "igv":
        codes = {kind: code for code, kind in BY_NUMBER.items() if seg_format == "gistic"}
        names = {name: codes.get(own, own) for name, own in human_names(segments).items()}
        level = (segments["mean"] - segments["baseline"]).round(6) + 0.0
        segments = segments.assign(chrom=segments["chrom"].map(names), mean=level)
        segments = segments.dropna(subset=["chrom", "mean"])
    if seg_format == "cbioportal":
        segments = _with_width(segments)
    return segments[list(_SEG_COLUMNS)].rename(columns=_SEG_COLUMNS)


def _with_width(segments: pd.DataFrame) -> pd.DataFrame:
    """cBioPortal refuses a segment of one base. Widen it, or leave it out if there is no room."""
    following = segments.groupby(["sample", "chrom"])["start"].shift(-1)
    end = np.maximum(segments["end"], segments["start"] + 1)
    return segments.assign(end=end)[~(end >= following)]


def cns_table(segments: pd.DataFrame, probes: pd.DataFrame) -> pd.DataFrame:
    """One sample's segments as CNVkit writes them: 0-based, half-open, with genes and weights."""
    sizes = segments["num_probes"].to_numpy()
    first = np.cumsum(sizes) - sizes
    weight = probes["weight"].to_numpy() if "weight" in probes else np.ones(len(probes))
    total = np.add.reduceat(weight, first)
    table = pd.DataFrame(
        {
            "chromosome": segments["chrom"],
            "start": np.maximum(segments["start"] - 1, 0),
            "end": segments["end"],
            "gene": "-",
            "log2": segments["mean"],
            "probes": sizes,
            "weight": total.round(6),
            "ci_lo": segments["lower"],
            "ci_hi": segments["upper"],
        }
    )
    if "gene" in probes:
        genes = np.split(probes["gene"].to_numpy(), first[1:])
        table["gene"] = [_gene_list(part) for part in genes]
    if "depth" in probes and probes["depth"].notna().any():
        depth = np.add.reduceat(weight * probes["depth"].fillna(0.0).to_numpy(), first) / total
        table.insert(5, "depth", depth.round(6))
    if "copy_number" in segments and segments["copy_number"].notna().any():
        table["cn"] = segments["copy_number"].fillna(0)  # Only the masked ends of Y have none.
    if "major" in segments and segments["major"].notna().any():
        table["cn1"], table["cn2"] = segments["major"].fillna(0), segments["minor"].fillna(0)
    return table


def _gene_list(cells: np.ndarray) -> str:
    genes = dict.fromkeys(gene for cell in pd.unique(cells) for gene in str(cell).split(","))
    return ",".join(gene for gene in genes if gene not in _NO_GENE) or "-"
