"""The most probable whole copy number of segments and genes, given purity and ploidy."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from numpyro_betagos.copynumber.absolute.mixture import SUBCLONAL, copies_at, copy_step, scatter
from numpyro_betagos.copynumber.calling.ladder import Ladder, borders
from numpyro_betagos.copynumber.calling.rules import CALLS
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from numpyro_betagos.copynumber.numerics import normal_pdf

HIGHEST_COUNT = 1e9  # A ratio of 2**90 is accepted, but its copies would overflow an integer.
_NEIGHBOURS = np.arange(-3, 4)


def whole_copies(
    table: pd.DataFrame, about: pd.Series, ladder: Ladder, mass: float, by_call: bool
) -> pd.DataFrame:
    """Return ``copy_number`` and ``p_copy_number``; the rest is other numbers, or a subclone.

    Args:
        table: Some of a sample's ranges, with their summaries and baselines.
        about: Its row of the table of samples.
        ladder: Its ladder.
        mass: That of the credible intervals.
        by_call: Whether the calls came from this ladder. The number is then one of those that the
            call stands for, even where a range has several levels.
    """
    purity, ploidy, centre = ladder.purity, ladder.ploidy, ladder.centre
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
    if by_call:
        call, deep = table["call"].map(CALLS.index), table["deep_deletion"]
        whole = within_call(whole, call.to_numpy(int), deep.to_numpy(), ladder.normal * normal / 2)
    others = whole[:, None] + _NEIGHBOURS
    bell = (1 - SUBCLONAL) * normal_pdf(copies[:, None] - others, error[:, None])
    bell *= others >= 0
    # Where the error spans many copies, those beyond the neighbours hold the rest of the density.
    total = np.maximum(bell.sum(1), (1 - SUBCLONAL) * (error > 1)) + SUBCLONAL
    probability = (bell[:, len(_NEIGHBOURS) // 2] / total).round(6)
    count = pd.array(np.minimum(whole, HIGHEST_COUNT), "Int64")
    return pd.DataFrame({"copy_number": count, "p_copy_number": probability}, table.index)


def within_call(
    whole: np.ndarray, call: np.ndarray, deep: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """The nearest copy numbers that the calls stand for, where ``normal`` copies are neutral."""
    limits = np.vstack([np.full(len(whole), -0.5), borders(normal)])
    step = call.astype(int) + 1 - deep.astype(int)
    low, high = (np.choose(step + k, [*limits, np.inf]) for k in (0, 1))
    return np.clip(whole, low + 0.5, high - 0.5)
