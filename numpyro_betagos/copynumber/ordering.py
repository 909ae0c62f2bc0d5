"""The order of samples, chromosomes and probes."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd


def sorted_rows(frame: pd.DataFrame, sample: np.ndarray, rows: np.ndarray) -> np.ndarray:
    chrom, contigs = ranks(frame["chrom"], chromosome_key)
    sequence = sample * len(contigs) + chrom
    keys = [frame["end"].to_numpy(), frame["start"].to_numpy(), sequence]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    same = np.all([np.diff(key[rows]) == 0 for key in keys], axis=0)
    tied = np.r_[same, False] | np.r_[False, same]
    # Ties are ordered by a hash of the row. File order would make the result depend on it, and
    # order by value would invent a trend.
    content = frame.iloc[rows[tied]].drop(columns=["sample", "chrom"])
    value_hash = pd.util.hash_array(content["log2"].to_numpy())
    row_hash = pd.util.hash_pandas_object(content, index=False).to_numpy()
    group = np.cumsum(np.r_[True, ~same])[tied]
    rows[tied] = rows[tied][np.lexsort([row_hash, value_hash, group])]
    return rows


def ranks(column: pd.Series, key: Callable[[str], tuple]) -> tuple[np.ndarray, list[str]]:
    names = sorted(column.dropna().unique(), key=key)
    return pd.Index(names, dtype=object).get_indexer(column), names


def consecutive_rows(column: pd.Series) -> dict[str, slice]:
    """Return the rows of each value, in a column whose equal values stand together."""
    sizes = column.value_counts(sort=False)
    return {name: slice(stop - sizes[name], stop) for name, stop in sizes.cumsum().items()}


def split_samples(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each sample's rows, which stand together, as a view and not a copy."""
    return {name: table.iloc[rows] for name, rows in consecutive_rows(table["sample"]).items()}


def count_by_sample(samples: pd.Series, reason: str) -> pd.DataFrame:
    """The ``sample``, ``reason`` and ``count`` of rows that were left out, given their samples."""
    counts = samples.value_counts(sort=False)
    return pd.DataFrame({"sample": counts.index, "reason": reason, "count": counts.to_numpy()})


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sort key under which S2 precedes S10."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def chromosome_key(name: str) -> tuple[int, tuple[list[str | int], str], str]:
    """Sort key for the usual order: numbered chromosomes, X, Y, mitochondria, other contigs."""
    bare = name.casefold().removeprefix("chr")
    group = 0 if bare.isdecimal() else {"x": 1, "y": 2, "m": 3, "mt": 3}.get(bare, 4)
    return group, natural_key(bare), name
