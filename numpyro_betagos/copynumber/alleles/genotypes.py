"""Genotypes from a normal sample, and whether they are those of the tumour's patient."""

import numpy as np

HETEROZYGOUS, HOMOZYGOUS = 0.5, 0.0
LEAST_READS = 10
_BOTH, _ONE = 0.25, 0.15  # The rarer allele's fraction is at least the first, or below the second.
_PLAINLY_BOTH, _LEAST_TO_JUDGE = 0.3, 20
_MOST_DISCORD = 0.25  # Strangers have about twice this.


def genotypes_of(baf: np.ndarray, reads: np.ndarray) -> np.ndarray:
    """Those of a normal sample, with NaN where it is unclear. An array's ``reads`` are NaN."""
    minor = np.where(reads < LEAST_READS, np.nan, np.minimum(baf, 1 - baf))
    return np.select([minor >= _BOTH, minor < _ONE], [HETEROZYGOUS, HOMOZYGOUS], np.nan)


def discord(baf: np.ndarray, reads: np.ndarray, genotype: np.ndarray) -> float:
    """The share of homozygous sites among those where a tumour plainly shows both alleles."""
    plain = (np.minimum(baf, 1 - baf) >= _PLAINLY_BOTH) & ~(reads < LEAST_READS)
    judged = genotype[plain & ~np.isnan(genotype)]
    return float(np.mean(judged == HOMOZYGOUS)) if len(judged) >= _LEAST_TO_JUDGE else 0.0


def mismatch(share: float, sample: str, normal: str) -> str | None:
    """Say why the two cannot be of one person, if so. ``share`` is their :func:`discord`."""
    if share <= _MOST_DISCORD:
        return None
    return (
        f"The samples do not match: {share:.0%} of the sites at which {sample!r} has both alleles "
        f"are homozygous in {normal}. They are of different people, tumour and normal are swapped, "
        "or the sites are somatic variants rather than inherited ones."
    )
