"""The most probable whole copy number of segments and genes, given purity and ploidy."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from numpyro_betagos.copynumber.absolute.candidates import scores
from numpyro_betagos.copynumber.absolute.mixture import (
    SUBCLONAL,
    Spectrum,
    copies_at,
    copy_step,
    scatter,
)
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes

_PLOIDY_SHIFTS = np.linspace(-0.4, 0.4, 81)
_COST_OF_SHIFT = 0.5
_NEIGHBOURS = np.arange(-3, 4)


def adjusted_ploidy(spectrum: Spectrum, purity: float, ploidy: float) -> float:
    """The ploidy nearby that fits best. A "2" seldom means a mean copy number of exactly two."""
    fit = scores(spectrum, np.array(purity), ploidy + _PLOIDY_SHIFTS)
    return float(ploidy + _PLOIDY_SHIFTS[np.argmax(fit - _COST_OF_SHIFT * _PLOIDY_SHIFTS**2)])


def whole_copies(
    table: pd.DataFrame, about: Any, centre: float, purity: float, ploidy: float, mass: float
) -> pd.DataFrame:
    """Return ``copy_number`` and ``p_copy_number``; the rest is other numbers, or a subclone.

    Args:
        table: Some of a sample's ranges, with their summaries and baselines.
        about: Its row of the table of samples.
        centre: The log2 of the autosomes' mean ratio.
        purity: The share of tumour cells.
        ploidy: Their mean copy number on the autosomes.
        mass: That of the credible intervals.
    """
    offset = table["baseline"].to_numpy(float) - about.neutral_level
    ratio = 2 ** (table["mean"].to_numpy() - offset - centre)
    kind = table["chrom"].map(sex_chromosomes(table))
    is_shared_end = (kind == "X") & (np.abs(offset) < abs(about.x_normal_offset) / 2)
    normal = np.where(kind.notna() & ~is_shared_end & (about.sex == "male"), 1, 2)
    copies = copies_at(ratio, purity, ploidy) * normal / 2
    log2_error = (table["upper"] - table["lower"]).to_numpy() / (2 * ndtri((1 + mass) / 2))
    error = np.hypot(ratio * np.log(2) * log2_error, scatter(ratio))
    error *= normal / 2 / copy_step(purity, ploidy)
    whole = np.maximum(copies.round(), 0)
    others = whole[:, None] + _NEIGHBOURS
    bell = np.exp(-(((copies[:, None] - others) / error[:, None]) ** 2) / 2) * (others >= 0)
    bell *= (1 - SUBCLONAL) / (error[:, None] * np.sqrt(2 * np.pi))
    # Where the error spans many copies, those beyond the neighbours hold the rest of the density.
    total = np.maximum(bell.sum(1), (1 - SUBCLONAL) * (error > 1)) + SUBCLONAL
    probability = (bell[:, len(_NEIGHBOURS) // 2] / total).round(6)
    found = {"copy_number": pd.array(np.minimum(whole, 1e9), "Int64"), "p_copy_number": probability}
    return pd.DataFrame(found, table.index)
