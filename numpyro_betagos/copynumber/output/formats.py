"""The tables that other tools read: SEG and CNVkit's .cns."""

import numpy as np
import pandas as pd

_SEG_COLUMNS = {
    "sample": "ID",
    "chrom": "chrom",
    "start": "loc.start",
    "end": "loc.end",
    "num_probes": "num.mark",
    "mean": "seg.mean",
}
_NO_GENE = {"", "-", ".", "Antitarget", "Background"}


def seg_table(segments: pd.DataFrame) -> pd.DataFrame:
    """Segments in the columns of DNAcopy and IGV."""
    return segments[list(_SEG_COLUMNS)].rename(columns=_SEG_COLUMNS)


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
    return table


def _gene_list(cells: np.ndarray) -> str:
    genes = dict.fromkeys(gene for cell in pd.unique(cells) for gene in str(cell).split(","))
    return ",".join(gene for gene in genes if gene not in _NO_GENE) or "-"
