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


class SampleRows(NamedTuple):
    """One sample's rows of three tables."""

    probes: pd.DataFrame
    segments: pd.DataFrame
    diagnostics: pd.DataFrame

    def of_chromosome(self, chrom: str) -> tuple[pd.DataFrame, pd.Series]:
        """Return a chromosome's probes, and its row of the diagnostics."""
        row = self.diagnostics["chrom"].tolist().index(chrom)
        about, stop = (
            self.diagnostics.iloc[row],
            self.diagnostics["num_probes"].iloc[: row + 1].sum(),
        )
        return self.probes.iloc[stop - about["num_probes"] : stop], about
