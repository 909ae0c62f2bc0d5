"""The result of calling a cohort as plain data, which its writers take."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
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
