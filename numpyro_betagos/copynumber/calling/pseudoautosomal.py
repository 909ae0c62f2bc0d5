"""The ends of X and Y that the two share, in the human genome's builds."""

import math

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.calling.probe_positions import overlapping

# The last base of the first region and the first of the second. Beyond them lie only telomeres.
_INNER_ENDS = {
    "GRCh37": {"X": (2_699_520, 154_931_044), "Y": (2_649_520, 59_034_050)},
    "GRCh38": {"X": (2_781_479, 155_701_383), "Y": (2_781_479, 56_887_903)},
}


def shared_ends(track: Track, kind: str, build: str | None) -> tuple[int, int]:
    """Return one past the last probe that touches the first region, and the first of the second."""
    if build is None:
        return 0, len(track.start)
    first_ends, second_starts = _INNER_ENDS[build][kind]
    starts, ends = np.array([0, second_starts]), np.array([first_ends, math.inf])
    first, stop = overlapping(track.start, track.end, starts, ends)
    return int(stop[0]), int(first[1])
