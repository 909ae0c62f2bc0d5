"""Give each probe of a sample the relative precision with which the model is to take it."""

import numpy as np

from numpyro_betagos.copynumber.calling.genes import gene_ranges
from numpyro_betagos.copynumber.calling.inputs import Sample, Track
from numpyro_betagos.copynumber.calling.neutral import neutral_level
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from numpyro_betagos.copynumber.noise import variances
from numpyro_betagos.copynumber.noise.empty_bins import scattered
from numpyro_betagos.fitting.data import MEDIAN_DIFFERENCE, MEDIAN_SQUARE
from numpyro_betagos.medians import running_median

_WINDOW = 21  # An event of under half this many probes leaves their precision as it is.
_TINY = 5  # Contigs with fewer probes say nothing of their own noise.
_ENOUGH_TINY = 12  # probes
_LONE_Z = 1.5


def find_precisions(sample: Sample, by_level: bool) -> dict[str, np.ndarray]:
    """Return precisions of about one, and zero for scattered empty bins.

    Args:
        sample: The sample.
        by_level: Whether the noise may grow with the distance from neutral.
    """
    kinds, tracks = sex_chromosomes(sample.tracks), list(sample.tracks.values())
    sizes = [len(track.log2) for track in tracks]
    contig = np.repeat(np.arange(len(sizes)), sizes)
    is_y, is_autosome = (
        np.array([kinds.get(name) == kind for name in sample.tracks])[contig]
        for kind in ("Y", None)
    )
    y, empty = np.concatenate([t.log2 for t in tracks]), np.concatenate([t.empty for t in tracks])
    splits = np.cumsum(sizes)[:-1]
    is_end = np.concatenate([_gene_ends(t) for t in tracks]) if empty.any() else empty
    ignored = np.concatenate(scattered(np.split(empty & ~is_y, splits), is_end))
    seen = np.flatnonzero(~empty & ~is_y)
    precision = np.ones(len(y))
    if len(seen) < 2:
        return dict(zip(sample.tracks, np.split(precision, splits), strict=True))

    y, contig, is_autosome = y[seen], contig[seen], is_autosome[seen]
    pairs = np.flatnonzero(contig[1:] == contig[:-1])
    squares, variance = np.diff(y)[pairs] ** 2, np.ones(len(y))

    def standardised() -> np.ndarray:
        return 2 * squares / (variance[pairs] + variance[pairs + 1])

    if tracks[0].weight is not None:
        weight = np.concatenate([t.weight for t in tracks if t.weight is not None])
        variance = variances.by_weight(weight[seen], squares, pairs)
    parts = np.split(y, np.flatnonzero(np.diff(contig)) + 1)
    level = np.concatenate([_local_level(part) for part in parts])
    count = len(np.unique(contig[is_autosome]))
    neutral = neutral_level(level[is_autosome], np.ones(is_autosome.sum()), count)
    if by_level:
        variance *= variances.by_level(level - neutral, standardised(), pairs)
    size = np.bincount(contig)[contig]
    if size.max() >= _TINY and (unit := np.median(standardised()) / MEDIAN_DIFFERENCE**2) > 0:
        variance = np.maximum(variance, _least_variance(y - neutral, size) / unit)
    precision[seen] = 1 / variance
    return dict(zip(sample.tracks, np.split(precision * ~ignored, splits), strict=True))


def _gene_ends(track: Track) -> np.ndarray:
    """Mark the first and the last probe of each gene that has more than those."""
    genes, is_end = gene_ranges(track), np.zeros(len(track.log2), bool)
    first, last = genes["first"], genes["stop"] - 1
    is_end[np.stack([first, last])[:, last - first > 1]] = True
    return is_end


def _local_level(values: np.ndarray) -> np.ndarray:
    """Near an end the window stays whole, rather than centred."""
    if len(values) <= _WINDOW:
        return np.full(len(values), np.median(values))
    half = _WINDOW // 2
    return np.pad(running_median(values, _WINDOW)[half:-half], half, "edge")


def _least_variance(distance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Tiny contigs are as noisy as they are together, and one probe is never enough for a call."""
    least = np.where(size == 1, (distance / _LONE_Z) ** 2, 0)
    if (tiny := size < _TINY).sum() >= _ENOUGH_TINY:
        least[tiny] = np.maximum(least[tiny], np.median(distance[tiny] ** 2) / MEDIAN_SQUARE)
    return least
