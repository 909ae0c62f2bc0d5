"""The likelihood of a segment's imbalance: how far its heterozygous sites lie from a half.

A site's fraction is a half plus or minus the imbalance, with equal chance. Around that, reads are
beta-binomial and an array's fractions Student-t, and the sample chooses their dispersion. No few
numbers sum such a mixture up, so the likelihood is a table over ``GRID``.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.numerics import student_pdf

GRID = np.linspace(0, 0.5, 201)
_COARSE, _BALANCED = GRID[::4], 0.5  # For choosing the noise, with the prior chance of a zero.
_STEP, _DEPTH_STEP, _MOST_READS = 0.004, 0.15, 1000  # Sites are alike if they round alike.
_DISPERSIONS = (1e-4, 0.002, 0.006, 0.015, 0.04)
_SCALES, _DFS = np.geomspace(0.008, 0.16, 41), (3.5, 5, 8, 15, 100)
_ERROR, _STRAY = 0.003, 0.003  # The chances of a wrong read, and of a site that shows anything.
_LEAK = 0.02  # The share of an array's homozygous sites that lie beyond the margin.
_INHERITED = 2e-4  # The chance that a segment is homozygous in normal cells too.


class _Kinds(NamedTuple):
    """A row for each kind of site, and what the sample as a whole says of homozygous ones."""

    minor: np.ndarray
    reads: np.ndarray
    share: np.ndarray  # The prior chance of being heterozygous.
    margin: float

    def mixed(self, heterozygous: np.ndarray, homozygous: np.ndarray) -> np.ndarray:
        return np.log(self.share * heterozygous + (1 - self.share) * homozygous)


# From imbalances, to the density of each kind of site if it is heterozygous, and if it is not.
_Noise = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def imbalance_likelihoods(sites: AlleleSites, segment: np.ndarray, count: int) -> np.ndarray:
    """Return a row over ``GRID`` for each of ``count`` segments, with a greatest value of one."""
    sites = sites.centred(segment)
    kinds, kind = _sorted_into_kinds(sites)
    tally = scipy.sparse.csr_array((np.ones(len(kind)), (segment, kind)), (count, len(kinds.minor)))
    options: list[_Noise] = (
        [partial(_of_reads, kinds, dispersion) for dispersion in _DISPERSIONS]
        if sites.are_counted
        else [partial(_of_array, kinds, *pair) for pair in product(_SCALES, _DFS)]
    )
    prior = np.append(_BALANCED, np.full(len(_COARSE) - 1, (1 - _BALANCED) / (len(_COARSE) - 1)))

    def evidence(noise: _Noise) -> float:
        table = tally @ kinds.mixed(*noise(_COARSE))
        top = table.max(1, keepdims=True)
        return float(top.sum() + np.log(np.exp(table - top) @ prior).sum())

    heterozygous, homozygous = max(options, key=evidence)(GRID)
    table = tally @ kinds.mixed(heterozygous, homozygous)
    if not sites.is_known.all():
        table = np.logaddexp(table, np.log(_INHERITED) + tally @ np.log(homozygous))
    return np.exp(table - table.max(1, keepdims=True))


def _sorted_into_kinds(sites: AlleleSites) -> tuple[_Kinds, np.ndarray]:
    minor = np.round(sites.minor / _STEP)
    reads = np.minimum(sites.reads, _MOST_READS) if sites.are_counted else 1 + 0 * minor
    depth = np.round(np.log(reads) / _DEPTH_STEP)
    _, first, kind = np.unique((minor * 1000 + depth) * 2 + sites.is_known, True, True)
    share = np.where(sites.is_known, 1, sites.heterozygous_share())
    columns = minor * _STEP, np.exp(depth * _DEPTH_STEP), share
    return _Kinds._make([*(column[first, None] for column in columns), sites.margin()]), kind


def _of_reads(kinds: _Kinds, dispersion: float, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities of the count of the rarer allele, over that under a uniform fraction."""
    rare, common = kinds.reads * kinds.minor, kinds.reads * (1 - kinds.minor)
    a = np.maximum(0.5 - np.append(grid, 0.5), _ERROR) * (1 / dispersion - 1)
    b = (1 / dispersion - 1) - a
    betaln = scipy.special.betaln
    either = np.logaddexp(betaln(rare + a, common + b), betaln(rare + b, common + a))
    density = np.exp(either - betaln(a, b) - betaln(rare + 1, common + 1)) / 2 + _STRAY
    return density[:, :-1], density[:, -1:]


def _of_array(
    kinds: _Kinds, scale: float, df: float, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Densities of the fraction. Arrays clip and skew near 0 and 1, so there it is censored."""
    distance = kinds.minor - 0.5 + np.stack([grid, -grid])[:, None]
    density = student_pdf(distance, scale, df).mean(0) + _STRAY
    margin = np.where(kinds.share < 1, kinds.margin, _STEP / 2)
    is_outer, (unknown, known) = kinds.minor < margin, (kinds.margin, _STEP / 2)
    outer = [
        scipy.special.stdtr(df, (edge - 0.5 + grid) / scale) + _STRAY for edge in (unknown, known)
    ]
    outer[0][-1] = 1  # Once an allele is gone from every cell, the site is like a homozygous one.
    leak = _LEAK / margin * np.exp(-2 * np.maximum(kinds.minor / margin - 1, 0)) + _STRAY / 10
    heterozygous = np.where(is_outer, np.where(kinds.share < 1, *outer), density)
    return heterozygous, np.where(is_outer, 1, leak)
