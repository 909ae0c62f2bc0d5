"""The levels from which one sample's calls are measured."""

import math
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.calling.neutral import neutral_level, weighted_median
from numpyro_betagos.copynumber.calling.rules import CallRules, amplification_distance
from numpyro_betagos.copynumber.calling.sex import (
    Sexes,
    settle_sexes,
    sex_chromosomes,
    sex_offsets,
)
from numpyro_betagos.copynumber.calling.summaries import Pieces

_LEAST_PROBES_TO_GUESS = 5


class Baselines(NamedTuple):
    """A sample's neutral level, each chromosome's normal level, and the amplification distance.

    ``x_offset`` is the median level of X above the neutral level, or NaN.
    """

    neutral: float
    chromosomes: dict[str, float]
    amplification: float
    sexes: Sexes
    x_offset: float


def find_baselines(sample: Sample, pieces: dict[str, Pieces], rules: CallRules) -> Baselines:
    """Settle the neutral level from the autosomes, then the sexes, then what counts as high."""
    kinds = sex_chromosomes(pieces)
    neutral = sample.neutral
    if neutral is None:
        autosomes = [piece for name, piece in pieces.items() if name not in kinds]
        sizes, means = _join(autosomes)
        neutral = round(neutral_level(means, sizes, len(autosomes)), 6)
    x, y = (
        _median([pieces[name] for name in kinds if kinds[name] == kind]) - neutral for kind in "XY"
    )
    sexes = settle_sexes(x, y, sample.sex, sample.reference_sex)
    offsets = sex_offsets(x, y, sexes)
    normal = {name: neutral + (offsets[kinds[name]] if name in kinds else 0.0) for name in pieces}
    sizes, distances = _join(
        [Pieces(p.sizes, p.means - normal[name]) for name, p in pieces.items()]
    )
    return Baselines(neutral, normal, amplification_distance(distances, sizes, rules), sexes, x)


def _join(parts: list[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(Pieces(np.empty(0), np.empty(0)), *parts, strict=True)))


def _median(parts: list[Pieces]) -> float:
    sizes, means = _join(parts)
    return weighted_median(means, sizes) if sizes.sum() >= _LEAST_PROBES_TO_GUESS else math.nan
