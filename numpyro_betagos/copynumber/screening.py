"""Find the contigs and bins that the user does not want, and data that mislead."""

from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.genes import OFF_TARGET
from numpyro_betagos.copynumber.calling.sex import is_primary, plain_name, sex_chromosomes
from numpyro_betagos.copynumber.noise.empty_bins import is_empty

NON_PRIMARY = "non-primary"
_MOST_EMPTY = 0.4
_LEAST_BINS = 20
_LAG = 4  # Bins this far apart differ no more than neighbours do, unless the depths drift.
_DRIFT, _DIP = 1.2, 5.0  # Both are multiples of the usual difference between neighbours.
_LEAST_DIPS = 5


def checked_patterns(patterns: str | Iterable[str] | None) -> list[str]:
    return list(map(str, [patterns] if isinstance(patterns, str | int) else patterns or []))


def on_excluded_contigs(table: pd.DataFrame, patterns: list[str]) -> np.ndarray:
    """Whether each row's contig matches a name or a pattern, whatever its case or ``chr``."""
    contigs = table["chrom"].unique()
    excluded = [name for name in contigs if any(_matches(name, pattern) for pattern in patterns)]
    return table["chrom"].isin(excluded).to_numpy()


def idle_patterns(patterns: list[str], contigs: Collection[str]) -> list[str]:
    """Note the patterns that match no contig."""
    idle = [p for p in dict.fromkeys(patterns) if not any(_matches(name, p) for name in contigs)]
    note = f"No contig was excluded by {', '.join(idle)}. The input has {', '.join(contigs)}."
    return [note] if idle else []


def empty_bins(table: pd.DataFrame) -> np.ndarray:
    """Whether each row is a bin without reads."""
    depth = table["depth"].to_numpy() if "depth" in table else None
    return is_empty(table["log2"].to_numpy(), depth)


def empty_shares(table: pd.DataFrame) -> dict[str, float]:
    """Each sample's share of empty bins, among those that should have reads in anyone."""
    expected = table["chrom"].isin(_in_everyone(table))
    if "gene" in table:
        expected &= ~table["gene"].isin(OFF_TARGET)
    groups = pd.Series(empty_bins(table), table.index)[expected].groupby(table["sample"][expected])
    return groups.mean()[groups.size() >= _LEAST_BINS].to_dict()


def follows_depths(rows: pd.DataFrame) -> bool:
    """Whether one sample's ratios are just its depths, divided by a constant."""
    if "depth" not in rows:
        return False
    depth, log2 = rows.loc[rows["depth"] > 0, ["depth", "log2"]].to_numpy().T
    return depth.size > 0 and bool(np.ptp(np.log2(depth) - log2) < 1e-9)


def holds_raw_depths(rows: pd.DataFrame) -> bool:
    """Whether they are, and vary enough to show that they were taken against no reference."""
    return follows_depths(rows) and bool(np.ptp(rows["log2"][rows["depth"] > 0]) > 1e-9)


def has_uneven_depths(rows: pd.DataFrame) -> bool:
    """Whether one sample has raw depths that drift with GC content, or dip at most centromeres."""
    if not holds_raw_depths(rows):
        return False
    rows = rows[rows["chrom"].isin(_in_everyone(rows))]
    covered = rows["log2"].mask(empty_bins(rows)).groupby(rows["chrom"])
    near, far = (covered.diff(lag).abs().dropna() for lag in (1, _LAG))
    if len(far) < _LEAST_BINS:
        return False
    chance = 5 / np.sqrt(len(far))  # About three standard errors of a ratio of two such medians.
    is_low = rows["log2"] < covered.transform("median") - max(_DIP * near.median(), 1)
    dips = is_low.groupby(rows["chrom"]).any()
    drifts = far.median() > max(_DRIFT, 1 + chance) * near.median()
    return bool(drifts or dips.sum() >= max(_LEAST_DIPS, len(dips) / 2))


def failed_captures(shares: dict[str, float]) -> dict[str, str]:
    """Say which samples have too few reads for their ratios to be trusted."""
    return {
        name: f"the capture or the sequencing failed: {share:.0%} of its bins have no reads. "
        "Repeat it, or remove those rows from the input to call the rest regardless"
        for name, share in shares.items()
        if share > _MOST_EMPTY
    }


def _in_everyone(table: pd.DataFrame) -> list[str]:
    kinds, contigs = sex_chromosomes(table), list(table["chrom"].unique())
    return [name for name in contigs if is_primary(name) and kinds.get(name) != "Y"] or contigs


def _matches(contig: str, pattern: str) -> bool:
    if pattern == NON_PRIMARY:
        return not is_primary(contig)
    return fnmatchcase(plain_name(contig), plain_name(pattern))
