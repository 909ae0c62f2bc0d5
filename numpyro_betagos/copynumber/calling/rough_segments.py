"""A first segmentation, which keeps faint steps. The ladder and the cutoffs are set from it."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.call_runs import between
from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.calling.point_segments import (
    NoiseScales,
    Tolerance,
    median_levels,
    simplify,
)
from numpyro_betagos.copynumber.calling.summaries import Columns
from numpyro_betagos.copynumber.sampling.draws import LevelDraws
from numpyro_betagos.copynumber.sampling.joined_chromosomes import ProbeMarks

_TOLERANCE = Tolerance(2, 0, 0)
_CLIP = 3.0  # in units of the noise
_HOVERING = 0.3  # Farther from its segment than this, a probe's level is its own.
_FOCAL, _FOCAL_SHARE = 10_000_000, 0.25  # The most bases, and the most of a chromosome.


class Rough(NamedTuple):
    """The segments, whether each probe is in a broad one, and its level above that of its own."""

    segments: Columns
    in_broad: np.ndarray
    excess: np.ndarray


def rough_segments(
    track: Track, draws: LevelDraws, precision: np.ndarray, marks: ProbeMarks | None
) -> Rough:
    """The means are the probes' own, since the posterior has drawn them towards its states.

    A step in any kind of mark parts segments too.
    """
    noise, (size, level) = NoiseScales.of(draws), median_levels(draws)
    edges = simplify(size, level, noise, _TOLERANCE, np.array([0, draws.length]))
    for value, weight in zip(*marks, strict=True) if marks else ():
        scale = NoiseScales((weight.mean() + 1e-9) ** -0.5)
        edges = simplify(*median_levels(draws.averaging(value, weight)), scale, _TOLERANCE, edges)
    level, weight, size = level.repeat(size), precision + 1e-9, np.diff(edges)
    reach = _CLIP * noise.scale / np.sqrt(weight)
    values = np.clip(track.log2, level - reach, level + reach)
    total, weights, levels = np.add.reduceat([weight * values, weight, level], edges[:-1], axis=1)
    found = between(edges, track)
    found |= {"mean": total / weights, "variance": noise.of_mean(size), "num_probes": size}
    is_broad = found["end"] - found["start"] > min(_FOCAL, _FOCAL_SHARE * track.end.max())
    excess = np.clip(level - (levels / size).repeat(size), -_HOVERING, _HOVERING)
    return Rough(found, is_broad.repeat(size), excess)
