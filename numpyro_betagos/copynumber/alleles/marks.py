"""What the sampler sees of the alleles: statistics that change where the imbalance does.

One is a heterozygous site's distance from a half. Without genotypes there is a second, whether a
site shows both alleles, since a pure tumour that has lost one leaves no site to measure the first.
They are taken as Normal, which serves to place breakpoints. Copy numbers come from the exact
likelihood of :mod:`numpyro_betagos.copynumber.alleles.imbalance`.
"""

from collections.abc import Mapping

import numpy as np
import scipy

from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.noise.tails import limit_spikes
from numpyro_betagos.copynumber.sampling.joined_chromosomes import ProbeMarks

_WINDOW = 101  # sites, over which the noise is measured
_LEAST_NOISE, _LEAST_OF_USUAL = 0.005, 0.5
_SPIKE, _STEP = 2.5, 5.0  # in units of the noise
_MOST_READS = 300  # Beyond this, a site's own bias outweighs the error of counting.


def find_marks(tracks: Mapping[str, Track]) -> dict[str, ProbeMarks]:
    """Return each chromosome's marks, or none if the sample has no alleles."""
    parts = [track.sites for track in tracks.values() if track.sites is not None]
    if not parts:
        return {}
    edges = np.cumsum([0, *(len(track.log2) for track in tracks.values())])
    sites = AlleleSites.joined(
        own._replace(probe=own.probe + first) for own, first in zip(parts, edges, strict=False)
    )
    shows_both = ~sites.look_homozygous()
    columns = [_distances(sites.centred(0 * sites.probe).at(shows_both))]
    if (unknown := ~sites.is_known).any():
        share = np.clip(sites.heterozygous_share(), 0.2, 0.8)
        # With this precision, a run of homozygous sites is as telling as it truly is.
        precision = np.full(unknown.sum(), -2 * np.log1p(-share) / share**2)
        columns.append((sites.probe[unknown], shows_both[unknown], precision))
    precision = np.array([np.bincount(probe, w, edges[-1]) for probe, _, w in columns])
    total = np.array([np.bincount(probe, w * x, edges[-1]) for probe, x, w in columns])
    value = total / np.where(precision > 0, precision, 1)
    each = (np.split(part, edges[1:-1], axis=1) for part in (value, precision))
    return dict(zip(tracks, map(ProbeMarks, *each), strict=True))


def _distances(sites: AlleleSites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's probe, distance and precision. The noise varies with the distance itself."""
    distance = np.abs(sites.baf - 0.5)
    weight = 1 / (1 / sites.reads + 1 / _MOST_READS) if sites.are_counted else 0 * distance + 1
    if len(distance) < 3:
        return sites.probe, distance, 0 * weight
    squares = np.diff(distance) ** 2 / (1 / weight[1:] + 1 / weight[:-1])
    squares = np.minimum(squares, _STEP**2 * np.quantile(squares, 2 / 3))
    local = scipy.ndimage.uniform_filter1d(np.append(squares, squares[-1]), _WINDOW)
    local = np.maximum(local, _LEAST_OF_USUAL * np.quantile(local, 0.75))
    noise = np.maximum(np.sqrt(local / weight), _LEAST_NOISE)
    return sites.probe, limit_spikes(distance, _SPIKE * noise), noise**-2
