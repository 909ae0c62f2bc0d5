"""The sex that the alleles on X show. Unlike the ratios, they tell a lost X from a male's."""

from collections.abc import Mapping

import numpy as np

from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes

_LEAST_EXPECTED = 40  # heterozygous sites on X, were it like the autosomes
_ABSENT_Y = -1.5
_OF_A_FEMALE = 0.4  # at least, as a share of those


def is_female(tracks: Mapping[str, Track], y_level: float) -> bool:
    """Whether X is heterozygous far more often than a male's shared ends and errors allow.

    A sample that may have a Y, by its level above neutral, could be 47,XXY and is not judged.
    """
    kinds = sex_chromosomes(tracks)
    parts = {name: track.sites for name, track in tracks.items() if track.sites}
    if not parts or y_level > _ABSENT_Y:
        return False
    sites = AlleleSites.joined(parts.values())
    kind = np.repeat([kinds.get(name, "") for name in parts], [len(x.baf) for x in parts.values()])
    on_x, elsewhere = (np.sum(~sites.look_homozygous() & (kind == own)) for own in ("X", ""))
    probes = {
        own: sum(len(t.log2) for c, t in tracks.items() if kinds.get(c, "") == own)
        for own in ("X", "")
    }
    expected = elsewhere * probes["X"] / max(probes[""], 1)
    return bool(expected >= _LEAST_EXPECTED and on_x >= _OF_A_FEMALE * expected)
