"""What a bin shows in normal samples, which is what it would show in a tumour without changes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.sex import contig_key, sex_chromosomes
from numpyro_betagos.copynumber.correction.places import (
    contig_keys,
    few,
    place,
    shared_contigs,
)
from numpyro_betagos.copynumber.screening import empty_bins, follows_depths

_LEAST_SHARED = 0.5
_FAINT = -4.0  # A bin with a sixteenth of the usual depth
_MOST_SPREAD = 0.5  # The normals' median distance from their median, in log2
_LEAST_TO_DISAGREE = 3
_ONE_COPY = 0.5  # Normals whose X or Y lies this far below another's have fewer copies of it.


class Expected(NamedTuple):
    """For each of a sample's bins, the normals' log2 value, and the reasons not to trust it."""

    log2: np.ndarray
    faults: dict[str, np.ndarray]


class Panel:
    """One normal sample or several, each measured from its own median."""

    def __init__(self, normals: Mapping[str, pd.DataFrame]) -> None:
        self.names = list(normals)
        self._name = f"the normal ({few(self.names)})"
        self._are_depths = all(map(follows_depths, normals.values()))
        self._first = first = normals[self.names[0]]
        each = {name: _centred(rows) for name, rows in normals.items()}
        for name, rows in normals.items():
            _refuse_other_bins(rows, _places(rows).isin(each[self.names[0]].index), first)
            if follows_depths(rows) != follows_depths(first):
                raise ValueError(
                    f"The normals do not match: of {self.names[0]!r} and {name!r}, one holds "
                    "depths and the other ratios. Give them all on one scale."
                )
        values = pd.DataFrame(each)
        for chrom, kind in sex_chromosomes(first).items():
            own = values.index.get_level_values(0) == contig_key(chrom)
            values.loc[own] = _of_one_sex(values[own], kind)
        self._log2 = values.median(axis=1)
        self._spread = values.sub(self._log2, axis=0).abs().median(axis=1)
        self._spread *= values.count(axis=1) >= _LEAST_TO_DISAGREE

    def expected(self, rows: pd.DataFrame) -> Expected:
        """Look up one sample's bins.

        Raises:
            ValueError: if the normals have other chromosomes, other bins or another scale.
        """
        shared_contigs(rows, self._log2.index.unique(0), self._name)
        found = self._log2.index.get_indexer(_places(rows))
        _refuse_other_bins(rows, found >= 0, self._first)
        if follows_depths(rows) != self._are_depths:
            kinds = ("ratios", "depths") if self._are_depths else ("depths", "ratios")
            raise ValueError(
                f"The scales do not match: sample {rows['sample'].iloc[0]!r} holds {kinds[0]}, "
                f"and {self._name} holds {kinds[1]}. Give both as depths."
            )
        log2 = np.where(found >= 0, self._log2.to_numpy()[found], np.nan)
        faults = {
            "no value in the normal": np.isnan(log2),
            "few reads in the normal": log2 < _FAINT,
            "normals disagree": self._spread.to_numpy()[found] > _MOST_SPREAD,
        }
        return Expected(log2, faults)


def autosomal_median(rows: pd.DataFrame, log2: np.ndarray) -> float:
    """The median of some values over the bins that have reads, without X and Y if any are left."""
    seen = ~empty_bins(rows)
    usual = seen & ~rows["chrom"].isin(list(sex_chromosomes(rows))).to_numpy()
    return float(np.median(log2[usual if usual.any() else seen])) if seen.any() else 0.0


def _places(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([contig_keys(rows["chrom"]), rows["start"], rows["end"]])


def _centred(rows: pd.DataFrame) -> pd.Series:
    log2 = rows["log2"].to_numpy()
    values = pd.Series(log2 - autosomal_median(rows, log2), _places(rows))
    return values.groupby(level=[0, 1, 2]).mean()


def _of_one_sex(values: pd.DataFrame, kind: str) -> pd.DataFrame:
    """In a panel of both sexes, X has two copies and Y one, as in CNVkit's reference."""
    level = values.quantile(0.5 if kind == "X" else 0.75)
    below = level.max() - level
    if kind == "X":
        return values + below.where(below > _ONE_COPY, 0)
    return values + np.where(below > 3 * _ONE_COPY, np.nan, 0)


def _refuse_other_bins(rows: pd.DataFrame, is_shared: np.ndarray, normal: pd.DataFrame) -> None:
    if is_shared.mean() < _LEAST_SHARED:
        raise ValueError(
            f"The positions do not match: only {is_shared.mean():.0%} of the bins of sample "
            f"{rows['sample'].iloc[0]!r} are in the normal {normal['sample'].iloc[0]!r}. The "
            f"sample has {place(rows[~is_shared])}, and the normal begins with {place(normal)}. "
            "Count both in the same bins."
        )
