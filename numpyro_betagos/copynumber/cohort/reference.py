"""Guess the sex of the reference once, from all the samples for which it was not given."""

from collections.abc import Iterable

import numpy as np

from numpyro_betagos.copynumber.calling.baselines import measure_levels
from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.calling.rules import CallRules
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes, vote_for_male_reference
from numpyro_betagos.copynumber.calling.summaries import Pieces

_BLOCK = 15


def guess_reference(samples: Iterable[Sample], rules: CallRules) -> str | None:
    """The guess rests on the input alone, not on any fit."""
    votes = sum(_vote(sample, rules) for sample in samples if sample.reference_sex is None)
    return "male" if votes > 0 else "female" if votes < 0 else None


def _vote(sample: Sample, rules: CallRules) -> float:
    if "X" not in sex_chromosomes(sample.tracks).values():
        return 0.0
    pieces = {name: _block_medians(track.log2) for name, track in sample.tracks.items()}
    x, y = np.divide(measure_levels(sample, pieces, rules.genome).medians(), rules.compression or 1)
    return vote_for_male_reference(x, y, sample.sex)


def _block_medians(log2: np.ndarray) -> Pieces:
    count = max(len(log2) // _BLOCK, 1)
    size = len(log2) // count
    sizes = np.append(np.full(count - 1, size), len(log2) - size * (count - 1))
    return Pieces(sizes, np.median(log2[: size * count].reshape(count, size), axis=1))
