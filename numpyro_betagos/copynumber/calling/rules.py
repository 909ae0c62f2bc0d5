"""The calling rules of the paper's section 6, and their q-values."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from numpyro_betagos.copynumber.calling.point_segments import DEFAULT_TOLERANCE

CALLS = ("loss", "neutral", "gain", "amplification")
LOSS, NEUTRAL, GAIN, AMPLIFICATION = range(4)
BUILDS = {"grch37": "GRCh37", "hg19": "GRCh37", "grch38": "GRCh38", "hg38": "GRCh38"}


@dataclass(frozen=True)
class CallRules:
    """Thresholds, as :func:`numpyro_betagos.copynumber.call` describes them."""

    threshold: float = 0.15
    min_probability: float = 0.5
    amplification_sd: float = 2.0
    amplification_floor: float = 0.8
    amplification_ceiling: float = 1.5
    region_fraction: float = 0.5
    credible_mass: float = 0.95
    segment_penalty: float = DEFAULT_TOLERANCE.penalty
    segment_step: float = DEFAULT_TOLERANCE.step
    deep_threshold: float = 1.3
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
            value = getattr(self, field.name)
            if field.name == "genome" or (value is None and field.default is None):
                continue
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{field.name} must be a number, not {value!r}.")
            object.__setattr__(self, field.name, float(value))
        floor = self.amplification_floor
        for name, valid, wanted in [
            ("threshold", 0 < self.threshold < math.inf, "a positive log2 distance"),
            ("min_probability", 0.5 <= self.min_probability < 1, "at least 0.5 and below 1"),
            ("amplification_sd", 0 <= self.amplification_sd < math.inf, "zero or more"),
            ("amplification_floor", 0 <= floor < math.inf, "zero or more"),
            ("amplification_ceiling", self.amplification_ceiling >= floor, f"at least {floor}"),
            ("region_fraction", 0 <= self.region_fraction < 1, "at least 0 and below 1"),
            ("credible_mass", 0 < self.credible_mass < 1, "between 0 and 1"),
            ("segment_penalty", 0 <= self.segment_penalty < math.inf, "zero or more"),
            ("segment_step", 0 <= self.segment_step < math.inf, "zero or more"),
            ("deep_threshold", 0 < self.deep_threshold < math.inf, "a positive log2 distance"),
            ("compression", self.compression is None or 0 < self.compression <= 1, "in (0, 1]"),
        ]:
            if not valid:
                raise ValueError(f"{name} must be {wanted}, not {getattr(self, name)}.")

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The paper's own thresholds, which put no bounds on the amplification cutoff."""
        own = {"threshold": 0.1, "amplification_floor": 0.0, "amplification_ceiling": math.inf}
        return cls(**{**own, "min_probability": 0.7, **overrides})


def amplification_distance(distances: np.ndarray, sizes: np.ndarray, rules: CallRules) -> float:
    """How far above its baseline a level must lie to be a high-level amplification.

    Args:
        distances: Posterior mean levels less their baselines, over the whole sample.
        sizes: The number of probes at each.
        rules: The thresholds.
    """
    gained = distances > rules.threshold
    cutoff = rules.amplification_ceiling
    if gained.any():
        mean = np.average(distances[gained], weights=sizes[gained])
        spread = math.sqrt(np.average((distances[gained] - mean) ** 2, weights=sizes[gained]))
        # Gains that are all alike have no spread, and half their draws would pass their own mean.
        cutoff = min(cutoff, mean + max(rules.amplification_sd * spread, rules.threshold))
    return float(max(cutoff, rules.amplification_floor, rules.threshold))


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
