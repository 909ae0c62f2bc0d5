"""Values that were rounded more coarsely than their noise, such as whole depths of wide bins."""

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.fitting.rounding import flickers

_MANY_TIES = 0.25  # of the pairs of neighbours
_LEAST_STEPS = 50  # Fewer may be the edges of exact segments.


def unrounded(sample: Sample) -> Sample:
    """Spread such values evenly over their step, since ties would pass for data without noise."""
    values = np.concatenate([track.log2[~track.empty] for track in sample.tracks.values()])
    steps = np.abs(np.diff(values))
    moves = steps[steps > 0]
    if not _LEAST_STEPS <= len(moves) < (1 - _MANY_TIES) * len(steps) or not flickers(values, 0):
        return sample
    rng, half = np.random.default_rng(0), np.median(moves) / 2
    tracks = {
        chrom: own._replace(log2=own.log2 + ~own.empty * rng.uniform(-half, half, len(own.log2)))
        for chrom, own in sample.tracks.items()
    }
    return sample._replace(tracks=tracks)
