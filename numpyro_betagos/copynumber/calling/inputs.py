"""What calling a sample needs: its probes, and the settings of the run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.rules import CallRules
from numpyro_betagos.copynumber.sampling.model import ModelSettings


class Track(NamedTuple):
    """The probes of one chromosome, in order. ``empty`` marks the bins without reads.

    If the sample has allele fractions, every chromosome has ``sites``, though perhaps empty ones.
    """

    start: np.ndarray
    end: np.ndarray
    log2: np.ndarray
    weight: np.ndarray | None
    empty: np.ndarray
    gene: np.ndarray | None = None
    sites: AlleleSites | None = None


class Assay(NamedTuple):
    """What is known of how a sample was measured, apart from its own levels.

    Attributes:
        counts_reads: Whether it has depths or empty bins, and so is not from an array.
        references: Weights for each kind of reference in ``karyotype.py``, and each sex.
    """

    counts_reads: bool = False
    references: np.ndarray | float = 1.0


class Sample(NamedTuple):
    """One sample, with what the user said of it. ``None`` leaves a matter to the data."""

    name: str
    tracks: dict[str, Track]
    sex: str | None = None
    reference_sex: str | None = None
    neutral: float | None = None
    assay: Assay = Assay()
    purity: float | None = None
    ploidy: float | None = None

    @property
    def num_probes(self) -> int:
        return sum(len(track.log2) for track in self.tracks.values())


class Regions(NamedTuple):
    """The user's regions, 1-based and closed."""

    chrom: np.ndarray
    start: np.ndarray
    end: np.ndarray


@dataclass(frozen=True)
class Settings:
    """Everything that all samples share."""

    model: ModelSettings
    rules: CallRules
    regions: Regions
