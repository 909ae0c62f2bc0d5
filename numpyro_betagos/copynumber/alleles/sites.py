"""The sites at which a sample's allele fractions were measured."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

_LEAST_MARGIN, _MOST_MARGIN, _MARGIN_PER_NOISE = 0.05, 0.2, 3.5
_STRAY_READS = 1.5  # Errors give a homozygous site fewer reads of another allele than this.
_BLOCK, _LEAST_SHARE, _MOST_SHARE = 200, 0.1, 0.98
_BIAS, _MOST_BIAS = 0.02, 0.06  # of the fraction that balanced alleles show, about a half


class AlleleSites(NamedTuple):
    """The sites that are heterozygous in normal cells, or may be, in order.

    Attributes:
        position: Where each is.
        probe: The number of the probe that it belongs to, on its chromosome.
        baf: The fraction of its B or alternative allele.
        reads: The number of reads behind that, or NaN for an array.
        is_known: Whether a normal sample or a genotype says that it is heterozygous.
    """

    position: np.ndarray
    probe: np.ndarray
    baf: np.ndarray
    reads: np.ndarray
    is_known: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["AlleleSites"]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, rows: np.ndarray | slice) -> "AlleleSites":
        return AlleleSites(*(column[rows] for column in self))

    @property
    def minor(self) -> np.ndarray:
        """The fraction of the rarer allele."""
        return np.minimum(self.baf, 1 - self.baf)

    @property
    def are_counted(self) -> bool:
        return bool(np.isfinite(self.reads).all())

    def margin(self) -> float:
        """How far from 0 and 1 the fractions of homozygous sites scatter."""
        minor, margin = self.minor[~self.is_known], _MOST_MARGIN
        for _ in range(3):
            near = minor[minor < margin]
            noise = np.sqrt(np.sum(near**2) / max(len(near), 1))
            margin = float(np.clip(_MARGIN_PER_NOISE * noise, _LEAST_MARGIN, _MOST_MARGIN))
        return margin

    def look_homozygous(self) -> np.ndarray:
        """Whether each site has no known genotype, and shows one allele only."""
        return ~self.is_known & (self.minor < np.fmax(self.margin(), _STRAY_READS / self.reads))

    def heterozygous_share(self) -> float:
        """That of the sites without a genotype, judged where the tumour has kept both alleles."""
        shows_both = ~self.look_homozygous()[~self.is_known]
        if not shows_both.size:
            return _MOST_SHARE
        blocks = np.array_split(shows_both, -(-len(shows_both) // _BLOCK))
        share = np.quantile([block.mean() for block in blocks], 0.75)
        return float(np.clip(share, _LEAST_SHARE, _MOST_SHARE))

    def centred(self, group: np.ndarray) -> "AlleleSites":
        """Remove each group's bias towards one allele, which dyes and references cause.

        Either allele is as likely to be the major one, so the mean would be a half without bias.
        """
        excess, used = self.baf - 0.5, ~self.look_homozygous()
        if np.all(excess[used] >= 0) or np.all(excess[used] <= 0):  # They are mirrored already.
            return self
        count, total, squares = (np.bincount(group, used * excess**k) for k in range(3))
        variance = (squares + _BIAS**2) / (count + 1)
        bias = np.clip(total / (count + variance / _BIAS**2), -_MOST_BIAS, _MOST_BIAS)
        return self._replace(baf=self.baf - bias[group] * np.maximum(1 - 4 * excess**2, 0))
