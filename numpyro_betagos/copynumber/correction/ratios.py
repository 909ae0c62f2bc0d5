"""Turn one sample's values into corrected ratios, and mask the bins that cannot be trusted."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from numpyro_betagos.copynumber.correction.normals import Panel, autosomal_median
from numpyro_betagos.copynumber.correction.tracks import GenomeTrack
from numpyro_betagos.copynumber.correction.trend import LEAST_BINS, fit_trend
from numpyro_betagos.copynumber.readers.tracks import TRACKS
from numpyro_betagos.copynumber.screening import empty_bins, follows_depths

_USUAL_GC = 0.2, 0.8
_LEAST_MAPPABLE = 0.75


class Correction:
    """Corrects sample after sample, and keeps account.

    Attributes:
        masked: For each sample that had anything to be corrected by, its masked bins by reason.
        failed: The samples of which nothing is left, and why.
    """

    def __init__(self, panel: Panel | None, tracks: Mapping[str, GenomeTrack]) -> None:
        self.panel, self._tracks = panel, tracks
        self.masked: dict[str, dict[str, int]] = {}
        self.failed: dict[str, str] = {}
        self._done: dict[str, list[str]] = defaultdict(list)

    def apply(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return a sample's trusted rows. A track takes the place of the column of its name."""
        name, given = rows["sample"].iloc[0], rows.columns.intersection(list(TRACKS))
        shares = {role: rows[role].to_numpy() for role in given if rows[role].notna().any()}
        shares |= {role: track.means(rows) for role, track in self._tracks.items()}
        rows = rows.drop(columns=given)
        if not shares and self.panel is None:
            return rows
        are_depths, log2, faults = follows_depths(rows), rows["log2"].to_numpy(), _faults(shares)
        if self.panel:
            expected = self.panel.expected(rows)
            log2, faults = log2 - expected.log2, faults | expected.faults
            self._done[f"Divided by the normal ({', '.join(self.panel.names)})"].append(name)
            if are_depths and "weight" not in rows:  # The noise of a count falls with its size.
                rows = rows.assign(weight=np.exp2(expected.log2).round(6))
        kept, self.masked[name] = np.ones(len(rows), bool), {}
        for reason, fault in faults.items():
            self.masked[name][reason] = int(np.sum(kept & fault))
            kept &= ~fault
        rows, log2 = rows[kept], log2[kept]
        if rows.empty:
            self.failed[name] = "all its bins are masked"
            return rows
        empty = empty_bins(rows)
        if self.panel and np.sum(~empty) > 1 and np.ptp(log2[~empty]) < 1e-9:
            self.failed[name] = "it is the normal itself. Leave it out of the inputs"
        if shares:
            log2 = log2 - self._trend(rows, log2, {role: x[kept] for role, x in shares.items()})
        if are_depths or self.panel:
            log2 = log2 - autosomal_median(rows, log2)
        # Rounding hides the last digits, in which machines differ, from a checkpoint's digest.
        return rows.assign(log2=np.where(empty, rows["log2"], log2.round(5) + 0.0))

    def dropped(self) -> pd.DataFrame:
        """The masked bins, by sample and reason."""
        counts = [
            (name, f"masked: {reason}", count)
            for name, own in self.masked.items()
            for reason, count in own.items()
            if count
        ]
        return pd.DataFrame(counts, columns=["sample", "reason", "count"])

    def notes(self) -> list[str]:
        """Say what was done to which samples."""
        return [f"{what}: {', '.join(names)}." for what, names in self._done.items()]

    def _trend(
        self, rows: pd.DataFrame, log2: np.ndarray, shares: dict[str, np.ndarray]
    ) -> np.ndarray:
        is_fitted = ~empty_bins(rows)
        autosomal = is_fitted & ~rows["chrom"].isin(list(sex_chromosomes(rows))).to_numpy()
        is_fitted = autosomal if autosomal.sum() >= LEAST_BINS else is_fitted
        what, name = " and ".join(TRACKS[role] for role in shares), rows["sample"].iloc[0]
        if is_fitted.sum() < LEAST_BINS:
            self._done[f"Too few bins to correct for {what}"].append(name)
            return np.zeros(len(log2))
        self._done[f"Corrected for {what}"].append(name)
        return fit_trend(log2, list(shares.values()), is_fitted)


def _faults(shares: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    faults = {f"unknown {TRACKS[role]}": np.isnan(share) for role, share in shares.items()}
    if "gc" in shares:
        faults["extreme GC content"] = np.clip(shares["gc"], *_USUAL_GC) != shares["gc"]
    if "mappability" in shares:
        faults["low mappability"] = shares["mappability"] < _LEAST_MAPPABLE
    return faults
