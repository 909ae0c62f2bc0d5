"""What a sample's depths, and the other samples of the run, say of its reference.

All of it rests on the input alone, not on any fit.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import scipy

from numpyro_betagos.copynumber.calling.baselines import measure_levels
from numpyro_betagos.copynumber.calling.inputs import Assay, Sample
from numpyro_betagos.copynumber.calling.karyotype import (
    REFERENCE_PRIOR,
    REFERENCE_X,
    REFERENCE_Y,
    weigh,
)
from numpyro_betagos.copynumber.calling.rules import CallRules
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from numpyro_betagos.copynumber.calling.summaries import Pieces
from numpyro_betagos.copynumber.screening import empty_bins, holds_raw_depths

_BLOCK = 15
_STRAY = 0.002  # The chance that a sample has another reference than its run.
_MALES = np.linspace(0.01, 0.99, 11)
_SEX_SHARES = np.stack([1 - _MALES, _MALES])
_EITHER_SEX = 0.2  # However alike the others are, this much of a sample's prior is even.
_NO_Y = -2.5
_DEPTH_SPREAD = 0.2  # of a chromosome's median depth in log2, as capture differs between targets


def read_assay(rows: pd.DataFrame) -> Assay:
    """Look at one sample's depths. A depth divided by its ratio is the reference's own depth."""
    empty = empty_bins(rows)
    if "depth" not in rows or not (rows["depth"] > 0).any():
        return Assay(counts_reads=bool(empty.any()))
    if holds_raw_depths(rows):
        return Assay(True, 1.0 * (REFERENCE_Y == 2))
    seen = rows[(rows["depth"] > 0) & ~empty]
    kind = seen["chrom"].map(
        dict.fromkeys(seen["chrom"].unique(), "autosome") | sex_chromosomes(rows)
    )
    medians = (np.log2(seen["depth"]) - seen["log2"]).groupby(kind).median()
    autosomes, x, y = medians.reindex(["autosome", "X", "Y"])
    # A real reference has less of Y, or of X, than of the autosomes. Other depths are not trusted.
    if not np.fmin(x, y) - autosomes < -0.5 or np.isnan(x):
        return Assay(True)
    fit = np.exp(-(((x - autosomes - np.log2(REFERENCE_X / 2)) / _DEPTH_SPREAD) ** 2) / 2)
    fits_y = np.isnan(y) | (int(y - autosomes > _NO_Y) == REFERENCE_Y)
    return Assay(True, (fit + 1e-6) * (fits_y + 1e-6))


def pool_assays(
    samples: Iterable[Sample], assays: Mapping[str, Assay], rules: CallRules
) -> dict[str, Assay]:
    """Add to each sample's assay the prior of its reference and its sex, given the other samples.

    Nearly all samples whose reference was not given share one. Their share of males is unknown.
    """
    support = {
        sample.name: _support(sample, assays[sample.name], rules)
        for sample in samples
        if sample.reference_sex is None and sex_chromosomes(sample.tracks)
    }
    total = sum(support.values(), np.zeros((len(REFERENCE_PRIOR), len(_MALES))))
    pooled = {}
    for name, assay in assays.items():
        prior = REFERENCE_PRIOR[:, None] / 2
        if name in support:
            run = scipy.special.softmax(np.log(prior) + total - support[name])
            sexes = (1 - _EITHER_SEX) * _SEX_SHARES + _EITHER_SEX / 2
            prior = (1 - _STRAY) * run @ sexes.T + _STRAY * prior
        pooled[name] = assay._replace(references=prior * assay.references)
    return pooled


def _support(sample: Sample, assay: Assay, rules: CallRules) -> np.ndarray:
    """A sample's log likelihood for each reference of the run and each share of males."""
    pieces = {name: _block_medians(track.log2) for name, track in sample.tracks.items()}
    evidence = measure_levels(sample, pieces, rules.genome).evidence()
    if evidence.x.sizes.any():  # Noise would make the blocks of one level look like several.
        x = Pieces(np.ones(1), np.median(evidence.x.means[evidence.x.sizes > 0], keepdims=True))
        evidence = evidence._replace(x=x)
    weight = weigh(evidence, assay, sample.sex, None, rules.compression)[0].sum(-1)
    likelihood = weight @ _SEX_SHARES
    return np.log((1 - _STRAY) * likelihood + _STRAY * REFERENCE_PRIOR @ likelihood)


def _block_medians(log2: np.ndarray) -> Pieces:
    count = max(len(log2) // _BLOCK, 1)
    size = len(log2) // count
    sizes = np.append(np.full(count - 1, size), len(log2) - size * (count - 1))
    return Pieces(sizes, np.median(log2[: size * count].reshape(count, size), axis=1))
