"""Changes of a single exon, which the sampler takes for noise because it limits lone probes.

An exon's residual is Student-t noise, with tails learned from all the sample's exons, or seldom a
change of its own. The draws get that change in proportion to its posterior probability.
"""

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.calling.summaries import Columns, Pieces
from numpyro_betagos.copynumber.numerics import even_uniforms, normal_pdf, student_pdf
from numpyro_betagos.copynumber.sampling.draws import LevelDraws

_LEAST_EXONS = 3  # A name on fewer probes may be that of a clone or a marker.
_CHANGES = 0.01  # The number expected in a sample.
# Their prior: one copy fewer, one more, or anything. Each has a share, a centre and a spread.
_SHARE, _CENTRE, _SPREAD = np.array([(0.4, -1, 0.15), (0.2, 0.58, 0.1), (0.4, 0, 1.5)]).T[..., None]
_DFS = np.geomspace(2, 20, 7)[:, None]
_LEAST_SAMPLE = 20  # exons


def with_lone_exons(
    sample: Sample,
    draws: dict[str, LevelDraws],
    means: dict[str, Pieces],
    precisions: dict[str, np.ndarray],
    genes: dict[str, Columns],
) -> dict[str, LevelDraws]:
    """Return the draws, with a level of its own for an exon in those where it has changed."""
    exons, parts = {}, []
    for chrom, track in sample.tracks.items():
        is_exon = np.zeros(len(track.log2), bool)
        for first, stop in zip(genes[chrom]["first"], genes[chrom]["stop"], strict=True):
            is_exon[first:stop] |= stop - first >= _LEAST_EXONS
        if (rows := np.flatnonzero(is_exon & ~track.empty)).size:
            residual = (track.log2 - means[chrom].means.repeat(means[chrom].sizes))[rows]
            exons[chrom] = rows
            parts.append([residual, draws[chrom].noise / np.sqrt(precisions[chrom][rows])])
    if sum(map(len, exons.values())) < _LEAST_SAMPLE:
        return draws
    chances = _chance_of_change(*np.hstack(parts))
    each = np.split(chances, np.cumsum([len(rows) for rows in exons.values()])[:-1])
    changed = dict(draws)
    for (chrom, rows), (_, noise), chance in zip(exons.items(), parts, each, strict=True):
        evenly = even_uniforms(draws[chrom].num_draws)[:, None]
        kept = chance > evenly.min()
        share = np.where(evenly < chance[kept], evenly / chance[kept], np.nan)
        levels = sample.tracks[chrom].log2[rows[kept]] + noise[kept] * ndtri(share)
        changed[chrom] = draws[chrom].with_levels(rows[kept], levels)
    return changed


def _chance_of_change(residual: np.ndarray, noise: np.ndarray) -> np.ndarray:
    usual = max(float(np.median(np.abs(residual) / noise)), 0.5)  # The fit has taken some of it.
    by_noise = student_pdf(residual, noise * usual / stdtrit(_DFS, 0.75), _DFS)
    bells = normal_pdf(residual - _CENTRE, np.hypot(_SPREAD, noise))
    by_change = _CHANGES / len(residual) * (_SHARE * bells).sum(0)
    density = by_noise + by_change
    return softmax(np.log(density).sum(1)) @ (by_change / density)
