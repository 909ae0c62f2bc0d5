"""Read depths: runs of equal depth become windows, and each sample is centred."""

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.numerics import integrals

LOG2_OF_ZERO = -20.0  # A ratio of zero is the best evidence of a deletion. This is CNVkit's value.
UNCENTRED = "uncentred"  # A column that marks depths until all files of their sample are joined.


def are_runs(rows: pd.DataFrame, is_named_so: bool) -> bool:
    """Whether a row ends where the depth changes, which is mostly by one read."""
    rows = rows.dropna()
    abuts = (rows["start"] == rows["end"].shift() + 1).to_numpy()
    steps = rows["depth"].diff().abs()[abuts]
    looks_so = steps.min() == 1 and (steps == 1).sum() > len(rows) / 2
    return (is_named_so or looks_so) and (rows["end"] - rows["start"]).nunique() > 2


def in_windows(runs: pd.DataFrame) -> pd.DataFrame:
    """Average runs over windows as long as a read, within which depths are not independent."""
    runs = runs.dropna().drop_duplicates().sort_values(["sample", "chrom", "start"])
    length = runs["end"] - runs["start"] + 1
    reads = max(runs["depth"].diff().abs().sum() / 2, 1)  # Each read is a step up and one down.
    width, parts = max((length * runs["depth"]).sum() / reads, length.mean()), []
    for (sample, chrom), own in runs.groupby(["sample", "chrom"], sort=False):
        start, end = own["start"].to_numpy() - 1, own["end"].to_numpy()
        count = int(np.ceil((end.max() - start[0]) / width))
        edges = np.linspace(start[0], end[-1], count + 1).round()
        bases, total = (integrals(start, end, x, edges[:-1], edges[1:]) for x in (1, own["depth"]))
        places = {"sample": sample, "chrom": chrom, "start": edges[:-1] + 1, "end": edges[1:]}
        parts.append(pd.DataFrame(places | {"depth": total / np.maximum(bases, 1)})[bases > 0])
    windows = pd.concat(parts, ignore_index=True)
    windows.insert(4, "log2", np.log2(windows["depth"].replace(0, 2**LOG2_OF_ZERO)))
    return windows


def centre_depths(frame: pd.DataFrame) -> pd.DataFrame:
    """Measure the log2 depths from each sample's median."""
    if UNCENTRED not in frame:
        return frame
    covered = frame["log2"].where(frame.pop(UNCENTRED).notna() & (frame["log2"] != LOG2_OF_ZERO))
    median = covered.groupby(frame["sample"]).transform("median")
    return frame.assign(log2=(covered - median).fillna(frame["log2"]))
