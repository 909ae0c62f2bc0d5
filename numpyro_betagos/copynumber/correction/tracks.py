"""The mean of a track over each of a sample's bins. The two need not have the same windows."""

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.correction.places import by_contig, place, shared_contigs
from numpyro_betagos.copynumber.numerics import integrals
from numpyro_betagos.copynumber.readers.tracks import TRACKS, Source, read_track

_LEAST_COVERED = 0.5
_MOST_GC = 0.8


class GenomeTrack:
    """The GC content or the mappability along a genome."""

    def __init__(self, source: Source, role: str) -> None:
        table = read_track(source, role)
        self._name = f"the track of {TRACKS[role]} ({table.attrs['source']})"
        self._role, self._contigs = role, by_contig(table)

    def means(self, rows: pd.DataFrame) -> np.ndarray:
        """NaN where the track says nothing. Tracks of mappability leave out what has none."""
        means, is_covered = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
        edges = np.stack([rows["start"].to_numpy() - 1, rows["end"].to_numpy()])
        for key, own in shared_contigs(rows, self._contigs, self._name):
            covered, known, total = _integrals(self._contigs[key], edges[:, own])
            gaps = np.diff(edges[:, own], axis=0)[0] - covered
            known += gaps * (self._role == "mappability")
            means[own] = total / np.where(known > 0.5, known, np.nan)
            is_covered[own] = covered > 0
        if is_covered.mean() < _LEAST_COVERED:
            raise ValueError(
                f"The positions do not match: {self._name} covers only {is_covered.mean():.0%} of "
                f"the bins of sample {rows['sample'].iloc[0]!r}, and not "
                f"{place(rows[~is_covered])}. Give a track of the same genome and targets."
            )
        if self._role == "gc" and np.mean(means > _MOST_GC) > 0.5:
            raise ValueError(
                f"Most of {self._name} is above {_MOST_GC}, as in no genome. Were --gc and "
                "--mappability swapped?"
            )
        return means


def _integrals(track: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    """For each bin: the bases that the track covers, those that have a value, and their sum."""
    start, end = track["start"].to_numpy() - 1, track["end"].to_numpy()
    end, share = np.minimum(end, np.append(start[1:], np.inf)), track["share"].to_numpy()
    heights = 1, ~np.isnan(share), np.nan_to_num(share)
    return np.array([integrals(start, end, height, *edges) for height in heights])
