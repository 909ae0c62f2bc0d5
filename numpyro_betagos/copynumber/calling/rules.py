"""The settings of the calls, the decision from probabilities, and q-values."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from numpyro_betagos.copynumber.calling.point_segments import DEFAULT_TOLERANCE

CALLS = ("loss", "neutral", "gain", "amplification")
LOSS, NEUTRAL, GAIN, AMPLIFICATION = range(4)
BUILDS = {"grch37": "GRCh37", "hg19": "GRCh37", "grch38": "GRCh38", "hg38": "GRCh38"}


@dataclass(frozen=True)
class CallRules:
    """As :func:`numpyro_betagos.copynumber.call` has them. ``None`` leaves one to the ladder."""

    threshold: float | None = None
    min_probability: float = 0.5
    amplification_sd: float | None = None
    amplification_floor: float | None = None
    amplification_ceiling: float | None = None
    region_fraction: float = 0.5
    credible_mass: float = 0.95
    segment_penalty: float = DEFAULT_TOLERANCE.penalty
    segment_step: float = DEFAULT_TOLERANCE.step
    deep_threshold: float | None = None
    compression: float | None = None
    genome: str | None = None

    def __post_init__(self) -> None:
        if self.genome is not None:
            if str(self.genome).lower() not in BUILDS:
                raise ValueError(
                    f"genome must be GRCh37, hg19, GRCh38 or hg38, not {self.genome!r}. For "
                    "another, leave it out and remove the pseudoautosomal bins from the input."
                )
            object.__setattr__(self, "genome", BUILDS[self.genome.lower()])
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "genome" or (value is None and field.default is None):
                continue
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{name} must be a number, not {value!r}.")
            object.__setattr__(self, name, x := float(value))
            distance = 0 < x < math.inf, "a positive log2 distance"
            floor = self.amplification_floor or 0
            valid, wanted = {
                "threshold": distance,
                "deep_threshold": distance,
                "min_probability": (0.5 <= x < 1, "at least 0.5 and below 1"),
                "region_fraction": (0 <= x < 1, "at least 0 and below 1"),
                "credible_mass": (0 < x < 1, "between 0 and 1"),
                "compression": (0 < x <= 1, "in (0, 1]"),
            }.get(name, (0 <= x < math.inf, "zero or more"))
            if name == "amplification_ceiling":
                valid, wanted = x >= floor, f"at least {floor}"
            if not valid:
                raise ValueError(f"{name} must be {wanted}, not {x}.")

    @property
    def follow_the_ladder(self) -> bool:
        """Whether nothing that the user chose can part a call from its copy number."""
        own = self.threshold, self.deep_threshold, self.amplification_sd
        own_cutoffs = {*own, self.amplification_floor, self.amplification_ceiling} != {None}
        return not own_cutoffs and self.min_probability == self.region_fraction == 0.5

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The paper's own thresholds, which put no bounds on the amplification cutoff."""
        paper = cls(
            threshold=0.1,
            deep_threshold=1.3,
            min_probability=0.7,
            amplification_sd=2.0,
            amplification_floor=0.0,
            amplification_ceiling=math.inf,
        )
        return replace(paper, **overrides)


def decide(probabilities: np.ndarray, rules: CallRules) -> np.ndarray:
    """Indices into ``CALLS``, from rows of loss, gain and amplification probabilities."""
    loss, gain, amplification = probabilities > rules.min_probability
    codes = np.select([amplification, gain, loss], [AMPLIFICATION, GAIN, LOSS], NEUTRAL)
    return codes.astype(np.int8)


def q_values(probability: np.ndarray) -> np.ndarray:
    """The posterior false discovery rate of the shortest list that holds each region.

    Regions enter the list in order of their probability of being altered (Newton et al. 2004,
    as the paper uses it). One that is more likely unaltered never enters and gets 1: otherwise
    twenty sure regions would carry a plainly neutral one in at q < 0.05. NaN stays NaN.

    >>> q_values(np.array([0.8, 1.0, 0.1, 0.9])).round(2).tolist()
    [0.1, 0.0, 1.0, 0.05]
    """
    null = 1.0 - probability
    listed = null < 0.5
    ordered = np.sort(null[listed])
    rates = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    q = np.where(np.isnan(null), np.nan, 1.0)
    q[listed] = rates[np.searchsorted(ordered, null[listed], side="right") - 1]
    return q
