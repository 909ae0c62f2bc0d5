"""How a mixture of tumour and normal cells turns copy numbers into ratios."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.copynumber.calling.sex import is_primary, sex_chromosomes

SUBCLONAL = 0.1  # The prior share of a genome that lies at no whole copy number.
_SCATTER = 0.025  # of ratios around a copy number's, at a ratio of one
_BIN = 0.01  # in log2


class Tumour(NamedTuple):
    """The share of tumour cells, and their mean copy number on the autosomes, if known."""

    purity: float | None
    ploidy: float | None


class Spectrum(NamedTuple):
    """The autosomes' ratios to their mean, the share of probes at each, and that mean in log2."""

    ratio: np.ndarray
    share: np.ndarray
    centre: float

    @classmethod
    def of(cls, segments: pd.DataFrame) -> "Spectrum":
        """Bin one sample's segments. Without autosomes there are no bins."""
        own = autosomal(segments)
        if own.empty:
            return cls(np.empty(0), np.empty(0), 0.0)
        centre = float(np.log2(np.average(2 ** own["mean"], weights=own["num_probes"])))
        bins, index = np.unique(((own["mean"] - centre) / _BIN).round(), return_inverse=True)
        counts = np.bincount(index, own["num_probes"])
        return cls(2 ** (bins * _BIN), counts / counts.sum(), centre)


def autosomal(segments: pd.DataFrame) -> pd.DataFrame:
    """The segments of the numbered autosomes, or failing those of all contigs but X and Y."""
    kinds = sex_chromosomes(segments)
    names = [name for name in segments["chrom"].unique() if name not in kinds]
    return segments[segments["chrom"].isin(list(filter(is_primary, names)) or names)]


def copy_step(purity: ArrayLike, ploidy: ArrayLike) -> np.ndarray:
    """The rise in the ratio for each copy."""
    return np.divide(purity, np.multiply(purity, np.subtract(ploidy, 2)) + 2)


def copies_at(ratio: ArrayLike, purity: ArrayLike, ploidy: ArrayLike) -> np.ndarray:
    """The copy number, whole or not, at which a locus with two normal copies has this ratio."""
    return ploidy + np.subtract(ratio, 1) / copy_step(purity, ploidy)


def scatter(ratio: np.ndarray) -> np.ndarray:
    """The standard deviation of segments' ratios around that of their copy number."""
    return _SCATTER * np.maximum(ratio, 0.5)
