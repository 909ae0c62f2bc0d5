"""The plot from which a reader chooses among pairs of purity and ploidy."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from numpyro_betagos.copynumber.absolute.candidates import PLOIDIES, PURITIES, scores
from numpyro_betagos.copynumber.absolute.mixture import Spectrum, copy_step
from numpyro_betagos.copynumber.numerics import weighted_quantile
from numpyro_betagos.copynumber.output.allele_plots import draw_solutions
from numpyro_betagos.copynumber.output.genome_axis import label

_SHOWN = 3
_MOST_COPIES = 16


def draw_candidates(figure: Figure, segments: pd.DataFrame, candidates: pd.DataFrame) -> Figure:
    """The score of every pair, beside the levels with the best candidates' copy numbers."""
    if "weight" in candidates and candidates["weight"].notna().all():
        return draw_solutions(figure, segments, candidates)
    spectrum = Spectrum.of(segments)
    figure.set_size_inches(11, 4.2)
    left = figure.add_axes((0.06, 0.13, 0.37, 0.76))
    right = figure.add_axes((0.6, 0.13, 0.385, 0.52))
    rulers = figure.add_axes((0.6, 0.66, 0.385, 0.23), sharex=right)
    surface = scores(spectrum, PURITIES[:, None], PLOIDIES)
    extent = (PLOIDIES[0], PLOIDIES[-1], PURITIES[0], PURITIES[-1])
    left.imshow(surface, cmap="Blues", origin="lower", extent=extent, aspect="auto")
    for rank, purity, ploidy in candidates[["rank", "purity", "ploidy"]].to_numpy():
        circle = {"boxstyle": "circle,pad=0.15", "fc": "w"}
        left.text(ploidy, purity, f"{rank:.0f}", ha="center", va="center", bbox=circle)
    left.set(xlabel="ploidy", ylabel="purity")
    left.set_title(
        f"{label(segments['sample'].iloc[0], 30)}: darker fits better", loc="left", pad=12
    )

    ends = weighted_quantile(spectrum.ratio, [0.003, 0.997], spectrum.share)
    low, high = max(ends[0] - 0.15, 0), ends[1] + 0.15
    heights, edges = np.histogram(spectrum.ratio, 70, (low, high), weights=100 * spectrum.share)
    right.stairs(heights, edges, fill=True, color="0.45")
    right.set(xlim=(low, high), xlabel="ratio to the mean of the autosomes", ylabel="% of probes")
    best, names = candidates.head(_SHOWN)[["rank", "purity", "ploidy"]].to_numpy(), []
    for row, (rank, purity, ploidy) in enumerate(best):
        names.append(f"{rank:.0f}: {purity:.2f}, {ploidy:.2f}")
        for copies in range(_MOST_COPIES):
            if low <= (ratio := 1 + (copies - ploidy) * float(copy_step(purity, ploidy))) <= high:
                rulers.text(ratio, row, str(copies), ha="center", va="center", size=9)
    rulers.set_yticks(range(len(best)), names)
    rulers.set_ylim(_SHOWN - 0.5, -0.5)
    rulers.tick_params(labelbottom=False, length=0)
    rulers.set_title("Copy numbers at each purity and ploidy", loc="left", pad=12)
    return figure
