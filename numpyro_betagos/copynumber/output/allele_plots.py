"""Allele fractions under the ratios, and the solutions that they allow."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from numpyro_betagos.copynumber.absolute.mixture import autosomal
from numpyro_betagos.copynumber.absolute.pairs import MAJOR, MINOR, TOTAL, Solution, mean_level
from numpyro_betagos.copynumber.numerics import weighted_quantile
from numpyro_betagos.copynumber.output.genome_axis import label
from numpyro_betagos.copynumber.record import SampleRows

_LOH, _SUBCLONAL = "#7b3294", "#008837"
_MOST_POINTS, _SHOWN = 100_000, 3


def draw_fractions(axes: Axes, x: np.ndarray, rows: SampleRows) -> None:
    """Each site at its probe's ``x``, under the fractions of the segments' two alleles."""
    _, segments, diagnostics, sites = rows
    sizes = diagnostics.set_index("chrom")["num_probes"]
    probe = (sites["probe"] + sites["chrom"].map(sizes.cumsum() - sizes)).dropna()
    probe = probe.iloc[:: len(probe) // _MOST_POINTS + 1]
    size = np.clip(60 / max(len(probe), 1) ** 0.35, 1, 7)
    axes.plot(x[probe.astype(int)], sites["baf"][probe.index], ".", color="#a0a0a0", ms=size, mew=0)
    last = segments["num_probes"].cumsum().to_numpy() - 1
    ends = x[last - segments["num_probes"] + 1], x[last]
    marked = [segments[name].to_numpy(bool, na_value=False) for name in ("subclonal", "loh")]
    colours, minor = np.select(marked, [_SUBCLONAL, _LOH], "#000000"), segments["minor_fraction"]
    for fraction in (minor, 1 - minor):
        axes.hlines(fraction, *ends, colours.tolist(), lw=1.8, zorder=3)
    axes.set(ylim=(-0.05, 1.05), yticks=[0, 0.5, 1], ylabel="allele fraction")


def draw_fractions_key(axes: Axes) -> None:
    for text, colour, place in [("— LOH", _LOH, 0.9), ("— subclonal", _SUBCLONAL, 1)]:
        axes.text(place, 1.03, text, color=colour, transform=axes.transAxes, ha="right", size=9)


def draw_solutions(figure: Figure, segments: pd.DataFrame, candidates: pd.DataFrame) -> Figure:
    """The segments by level and allele fraction, under the pairs of each of the best solutions."""
    own, best = autosomal(segments), candidates.head(_SHOWN)
    level, share = own["mean"].to_numpy(), (own["num_probes"] / own["num_probes"].sum()).to_numpy()
    low, high = weighted_quantile(level, [0.005, 0.995], share)
    margin, least = 0.2 * (high - low) + 0.05, np.fmin.reduce([*own["minor_fraction"], 0.4])
    limits = {"xlim": (low - margin, high + margin), "ylim": (least - 0.04, 0.54)}
    figure.set_size_inches(11, 4.2)
    figure.text(0.06, 0.94, f"{label(own['sample'].iloc[0], 30)}: segments, and major+minor copies")
    for k, (_, row) in enumerate(best.iterrows()):
        axes = figure.add_axes((0.06 + 0.315 * k, 0.13, 0.29, 0.7))
        axes.set(**limits, xlabel="log2 ratio", ylabel="" if k else "fraction of the minor allele")
        axes.scatter(level, own["minor_fraction"], 4 + 3000 * share, "#0072b2", alpha=0.3, lw=0)
        fit = Solution._make(row.reindex(Solution._fields).to_numpy(float))
        x = fit.ratio_compression * np.log2(fit.ratio(TOTAL))
        x += mean_level(level, share, fit.ratio_compression)
        y = 0.5 - fit.imbalance(MAJOR, MINOR)
        for pair, (major, minor) in enumerate(zip(MAJOR, MINOR, strict=True)):
            axes.annotate(f"{major}+{minor}", (x[pair], y[pair]), ha="center", va="center", size=8)
        title = "purity {purity:.2f}, ploidy {ploidy:.2f}, weight {weight:.2f}".format(**row)
        axes.set_title(title, loc="left", size=10)
        axes.tick_params(labelleft=not k)
    return figure
