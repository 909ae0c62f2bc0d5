"""The result of calling a cohort as plain data, which its writers take."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CallsRecord:
    """The fields of :class:`~numpyro_betagos.copynumber.Calls`, which documents them."""

    probes: pd.DataFrame
    segments: pd.DataFrame
    runs: pd.DataFrame
    regions: pd.DataFrame
    frequencies: pd.DataFrame
    region_frequencies: pd.DataFrame
    samples: pd.DataFrame
    diagnostics: pd.DataFrame
    dropped: pd.DataFrame
    failed: dict[str, str]
    notes: list[str]
    settings: dict[str, Any]
    genes: pd.DataFrame = field(default_factory=pd.DataFrame)
    outliers: pd.DataFrame = field(default_factory=pd.DataFrame)
    quality: pd.DataFrame = field(default_factory=pd.DataFrame)
    purity_candidates: pd.DataFrame = field(default_factory=pd.DataFrame)
    alleles: pd.DataFrame = field(default_factory=pd.DataFrame)


class SampleRows(NamedTuple):
    """One sample's rows of four tables. Without alleles the last is empty."""

    probes: pd.DataFrame
    segments: pd.DataFrame
    diagnostics: pd.DataFrame
    alleles: pd.DataFrame = pd.DataFrame()

    def of_chromosome(self, chrom: str) -> "SampleRows":
        """Return one chromosome's rows."""
        row, sizes = self.diagnostics["chrom"].tolist().index(chrom), self.diagnostics["num_probes"]
        probes = self.probes.iloc[sizes.iloc[:row].sum() : sizes.iloc[: row + 1].sum()]
        return SampleRows(probes, *(t[t["chrom"] == chrom] if len(t) else t for t in self[1:]))
