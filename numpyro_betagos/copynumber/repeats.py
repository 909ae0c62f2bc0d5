"""Rows that repeat a measurement, as after joining files or annotations. They hide the noise."""

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.ordering import count_by_sample


def without_repeats(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep one row of each measurement, with all its genes, and count the rest by sample.

    The table is sorted. Replicate probes may agree by chance, so a chromosome keeps its equal rows
    unless most of its rows at tied positions are equal.
    """
    tied = np.ones(len(table), bool)
    for key in ("start", "end", "chrom", "sample"):
        column, rows = table[key].array, np.flatnonzero(tied)
        tied[rows] = (rows > 0) & np.asarray(column.take(rows) == column.take(rows - 1))
    equal = table["log2"].diff().eq(0)[tied]
    ties = table.loc[tied, ["sample", "chrom"]]
    is_repeat = equal & (equal.groupby([ties["sample"], ties["chrom"]]).transform("mean") > 0.5)
    counts = count_by_sample(ties["sample"][is_repeat], "repeated row")
    if counts.empty:
        return table, counts
    first = ~is_repeat.reindex(table.index, fill_value=False)
    kept = table[first].reset_index(drop=True)
    if "gene" in table:
        genes = pd.DataFrame({"row": first.cumsum() - 1, "gene": table["gene"]}).drop_duplicates()
        kept["gene"] = genes.sort_values("gene").groupby("row")["gene"].agg(",".join)
    return kept, counts
