"""The levels from which one sample's calls are measured."""

import math
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.cutoffs import Baseline
from numpyro_betagos.copynumber.calling.inputs import Sample, Track
from numpyro_betagos.copynumber.calling.karyotype import SexEvidence, find_karyotype
from numpyro_betagos.copynumber.calling.neutral import neutral_level
from numpyro_betagos.copynumber.calling.pseudoautosomal import shared_ends
from numpyro_betagos.copynumber.calling.rules import CallRules
from numpyro_betagos.copynumber.calling.sex import Sexes, sex_chromosomes
from numpyro_betagos.copynumber.calling.summaries import Pieces
from numpyro_betagos.copynumber.numerics import weighted_quantile

_LEAST_PROBES_TO_GUESS = 5


class Levels(NamedTuple):
    """A sample's neutral level, and its pieces measured from there."""

    neutral: float
    autosomes: Pieces
    x: Pieces
    y: Pieces

    def medians(self) -> tuple[float, float]:
        """Those of X and Y, or NaN for one with too few probes."""
        return _median(self.x), _median(self.y)

    def evidence(self) -> SexEvidence:
        """Reads cannot be placed on most of Y, so its upper quartile stands for it."""
        x, y = self.medians()
        if not math.isnan(y):
            y = float(weighted_quantile(self.y.means, 0.75, self.y.sizes))
        return SexEvidence(self.autosomes, _join([]) if math.isnan(x) else self.x, y)


class Baselines(NamedTuple):
    """Each chromosome's normal level, and what that rests on.

    ``x_offset`` is X's baseline above the neutral level, and ``x_doubt`` the probability that it is
    off by enough to matter: by the threshold for a call, and by half of X's distance from it.
    """

    levels: Levels
    chromosomes: dict[str, Baseline]
    sexes: Sexes
    x_offset: float
    x_doubt: float


def measure_levels(sample: Sample, pieces: dict[str, Pieces], genome: str | None) -> Levels:
    """Settle the neutral level from the autosomes. X and Y lose their ends, if more is left."""
    kinds = sex_chromosomes(sample.tracks)
    autosomes = [piece for name, piece in pieces.items() if name not in kinds]
    neutral = sample.neutral
    if neutral is None:
        sizes, means = _join(autosomes)
        neutral = round(neutral_level(means, sizes, len(autosomes)), 6)
    own: dict[str, list[Pieces]] = {"X": [], "Y": []}
    for name, kind in kinds.items():
        inner = _within(pieces[name], *shared_ends(sample.tracks[name], kind, genome))
        own[kind].append(pieces[name] if math.isnan(_median(inner)) else inner)
    return Levels(neutral, *(_join(parts, neutral) for parts in (autosomes, own["X"], own["Y"])))


def find_baselines(
    sample: Sample,
    pieces: dict[str, Pieces],
    draws: dict[str, int],
    rules: CallRules,
    threshold: float,
) -> Baselines:
    """Settle the neutral level, then the sexes, then X and Y.

    ``draws`` is the number of posterior draws of each chromosome.
    """
    levels, kinds = measure_levels(sample, pieces, rules.genome), sex_chromosomes(sample.tracks)
    given = sample.sex, sample.reference_sex
    found = find_karyotype(levels.evidence(), sample.assay, *given, rules.compression)
    told = (sample.sex or "unknown", sample.reference_sex or "unknown")
    settled = (found.sex, found.reference) if kinds else told
    sexes, x_offset, doubt = Sexes(*settled, settled != told), math.nan, 0.0
    normal = {}
    for name, track in sample.tracks.items():
        if kinds.get(name) == "X":
            offsets = found.x_draws(draws[name])
            x_offset = float(np.median(offsets))
            enough = np.fmax(threshold, abs(levels.medians()[0] - x_offset) / 2)
            doubt = float(np.mean(np.abs(offsets - x_offset) > enough))
            normal[name] = _on_x(track, pieces[name], levels.neutral, offsets, rules.genome)
        elif kinds.get(name) == "Y":
            offset = levels.medians()[1] if found.y_level is None else found.y_level
            inner = shared_ends(track, "Y", rules.genome)  # Most references mask Y's ends.
            normal[name] = Baseline(np.array([levels.neutral + offset]), inner)
        else:
            normal[name] = Baseline(np.array([levels.neutral]), (0, len(track.log2)))
    return Baselines(levels, normal, sexes, x_offset, doubt)


def _on_x(
    track: Track, pieces: Pieces, neutral: float, offsets: np.ndarray, genome: str | None
) -> Baseline:
    """Everyone has two copies of X's ends, but a pipeline may put them with the rest of X.

    Unless most of them lie with the autosomes, any level between the two is taken for normal.
    """
    inner, offset = shared_ends(track, "X", genome), float(np.median(offsets))
    ends = [_within(pieces, 0, inner[0]), _within(pieces, inner[1], len(track.log2))]
    if abs(_median(_join(ends, neutral))) < abs(offset) / 2:
        offset = 0.0
    return Baseline(neutral + offsets, inner, (neutral + min(offset, 0), neutral + max(offset, 0)))


def _within(pieces: Pieces, first: int, stop: int) -> Pieces:
    edges = np.clip(np.append(0, np.cumsum(pieces.sizes)), first, max(first, stop))
    return Pieces(np.diff(edges), pieces.means)


def _join(parts: list[Pieces], origin: float = 0.0) -> Pieces:
    none = Pieces(np.empty(0), np.empty(0))
    sizes, means = map(np.concatenate, zip(none, *parts, strict=True))
    return Pieces(sizes, means - origin)


def _median(pieces: Pieces) -> float:
    enough = pieces.sizes.sum() >= _LEAST_PROBES_TO_GUESS
    return float(weighted_quantile(pieces.means, 0.5, pieces.sizes)) if enough else math.nan
