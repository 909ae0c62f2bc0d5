"""Plots of a genome, a chromosome and a cohort (the paper's Figures 3 and 4).

Margins are fixed: a layout engine would draw each figure twice, and a cohort has many.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, PercentFormatter
from matplotlib.transforms import ScaledTranslation

from numpyro_betagos.copynumber.calling.probe_positions import run_edges
from numpyro_betagos.copynumber.output.allele_plots import draw_fractions, draw_fractions_key
from numpyro_betagos.copynumber.output.genome_axis import (
    bunched,
    label,
    lay_out,
    name_genes,
    short_name,
)
from numpyro_betagos.copynumber.record import SampleRows

_COLOURS = {"neutral": "#a0a0a0", "loss": "#0072b2", "gain": "#e69f00", "amplification": "#c1121f"}
_DEEPEST = -4.0  # Bins without reads sit near -20, and would flatten everything else.
_FOCAL_SHARE = 0.002
_MAX_STEPS = 1000


def draw_genome(figure: Figure, profile: SampleRows) -> Figure:
    """Probes coloured by call under the segment levels, all chromosomes in a row.

    Any allele fractions are below them.
    """
    probes, segments, diagnostics, alleles = profile
    figure.set_size_inches(12, 5.6 if len(alleles) else 3.6)
    bands = [(0.45, 0.485), (0.09, 0.31)] if len(alleles) else [(0.14, 0.76)]
    axes, *_ = panels = [figure.add_axes((0.07, low, 0.915, height)) for low, height in bands]
    if in_order := bunched(probes):
        place = probes.groupby("chrom", sort=False).cumcount() + 1
        last = segments.groupby("chrom", sort=False)["num_probes"].cumsum()
        probes = probes.assign(start=place, end=place)
        segments = segments.assign(start=last - segments["num_probes"] + 1, end=last)
    shift = segments["chrom"].map(lay_out(panels, segments)).to_numpy()
    if in_order:
        panels[-1].set_xlabel("chromosome (probes evenly spaced)")
    middle = (probes["start"] + probes["end"]).to_numpy() / 2 + shift.repeat(segments["num_probes"])
    _draw_probes(axes, middle, probes)
    _draw_key(axes)
    level = segments["mean"].clip(*axes.get_ylim())
    ends = (segments["start"] + shift, segments["end"] + shift)
    axes.hlines(level, *ends, "k", lw=1.5, zorder=3, clip_on=False)
    _mark_focal_calls(axes, middle, probes)
    if len(alleles):
        draw_fractions(panels[1], middle, profile)
        draw_fractions_key(panels[1])
    axes.set_title(label(diagnostics["sample"].iloc[0]), loc="left", y=1)
    return figure


def draw_chromosome(figure: Figure, rows: SampleRows) -> Figure:
    """Probes with the posterior mean and its interval, above the probability of each call.

    The figure may hold another chromosome. Making axes and ticks takes longer than drawing.
    """
    probes, about = rows.probes, rows.diagnostics.iloc[0]
    top, bottom, *middle = _chromosome_axes(figure, has_alleles=len(rows.alleles) > 0)
    if bunched(probes):
        place = np.arange(1.0, len(probes) + 1)
        bottom.set_xlabel("probes in order")
        if "gene" in probes:
            name_genes(bottom, probes["gene"].to_numpy())
    else:
        place = (probes["start"] + probes["end"]).to_numpy() / 2e6
        bottom.set_xlabel("position (Mb)")
    _draw_probes(top, place, probes)
    for axes in middle:
        draw_fractions(axes, place, rows)
    margin = 0.05 * np.ptp(place) or 0.5
    bottom.set_xlim(place.min() - margin, place.max() + margin)

    shown = _turning_points(probes["mean"].to_numpy())
    x, steps = place[shown], probes.iloc[shown]
    lower, mean, upper = steps[["lower", "mean", "upper"]].to_numpy().T.clip(*top.get_ylim())
    top.fill_between(x, lower, upper, step="mid", color="k", alpha=0.2, lw=0, zorder=3)
    top.step(x, mean, where="mid", color="k", lw=1, zorder=4, clip_on=False)
    if np.isfinite(about["baseline"]):
        top.axhline(about["baseline"], color="0.4", lw=0.7, ls=":")
    title = f"{label(about['sample'])}, chromosome {label(short_name(about['chrom']))}"
    top.set_title(title, loc="left", y=1)
    for state in ("loss", "gain", "amplification"):
        if (chance := steps[f"p_{state}"].to_numpy()).any():
            bottom.fill_between(x, chance, step="mid", color=_COLOURS[state], lw=0.6)
    return figure


def _chromosome_axes(figure: Figure, has_alleles: bool) -> list[Axes]:
    """Those of the ratios, of the probabilities, and of any alleles, which lie between them."""
    is_alike = len(figure.axes) == 2 + has_alleles
    if is_alike and isinstance(figure.axes[1].xaxis.get_major_locator(), AutoLocator):
        for axes in figure.axes:
            for artist in [*axes.lines, *axes.collections]:
                artist.remove()
        return figure.axes
    figure.clear()
    figure.set_size_inches(10, 6.4 if has_alleles else 4.6)
    bands = [(0.51, 0.425), (0.08, 0.12)] if has_alleles else [(0.31, 0.6), (0.11, 0.17)]
    top, bottom = (figure.add_axes((0.085, low, 0.895, height)) for low, height in bands)
    bottom.sharex(top)
    if has_alleles:
        draw_fractions_key(middle := figure.add_axes((0.085, 0.22, 0.895, 0.25), sharex=top))
        middle.xaxis.set_visible(False)
    top.xaxis.set_visible(False)
    top.locator_params(nbins=6)
    _draw_key(top)
    for axes in figure.axes:
        axes.yaxis.set_label_coords(-0.06, 0.5)
    bottom.xaxis.set_label_coords(0.5, -0.37)
    bottom.set(ylabel="probability", ylim=(0, 1.05), yticks=[0, 1])
    return figure.axes


def draw_frequencies(figure: Figure, frequencies: pd.DataFrame, num_samples: int) -> Figure:
    """The share of samples with a gain (up) or a loss (down), and with an amplification."""
    figure.set_size_inches(12, 5.4)
    top = figure.add_axes((0.07, 0.38, 0.915, 0.54))
    bottom = figure.add_axes((0.07, 0.1, 0.915, 0.23))
    shift = frequencies["chrom"].map(lay_out([top, bottom], frequencies))
    start, stop = frequencies["start"] + shift, frequencies["end"] + 1 + shift
    x = np.column_stack([start, start, stop, stop]).astype(float).ravel()
    for axes, state, sign in [(top, "gain", 1), (top, "loss", -1), (bottom, "amplification", 1)]:
        y = np.outer(frequencies[state].to_numpy(float), [0, sign, sign, 0]).ravel()
        axes.fill_between(x, y, color=_COLOURS[state], lw=0.3, label=state)
    reach = 1.05 * frequencies[["gain", "loss"]].to_numpy(float).max(initial=0.1)
    top.set(ylim=(-reach, reach), ylabel="samples")
    top.axhline(0, color="k", lw=0.6)
    top.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):.3g}%")
    top.set_title(
        f"Frequency of calls in {num_samples} sample{'s' * (num_samples != 1)}", loc="left"
    )
    height = 1.05 * frequencies["amplification"].to_numpy(float).max(initial=0.05)
    bottom.set(ylim=(0, height), ylabel="samples")
    bottom.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    bottom.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])
    figure.legend(loc="upper right", ncols=3, frameon=False)
    return figure


def _draw_probes(axes: Axes, x: np.ndarray, probes: pd.DataFrame) -> None:
    """Draw the points; those beyond the range of the plot become triangles at its edge."""
    y = probes["log2"].to_numpy()
    low, high = np.quantile(y, [0.001, 0.999])
    low = min(low, probes["mean"].min(), -0.5)
    low = max(low, min(_DEEPEST, np.quantile(y, 0.1) - 1)) - 0.25
    high = max(high, probes["mean"].max(), 0.5) + 0.25
    size = np.clip(60 / len(y) ** 0.35, 1, 7)
    codes, calls = pd.factorize(probes["call"])
    for call, colour in _COLOURS.items():
        if not (own := (calls == call)[codes]).any():
            continue
        axes.plot(x[own], y[own], ".", color=colour, ms=size, mew=0, label=call)
        for beyond, edge, marker in [(own & (y < low), low, "v"), (own & (y > high), high, "^")]:
            if beyond.any():
                at_edge = np.full(beyond.sum(), edge)
                axes.plot(x[beyond], at_edge, marker, color=colour, ms=3, mew=0, clip_on=False)
    axes.set(ylim=(low, high), ylabel="log2 ratio")


def _draw_key(axes: Axes) -> None:
    """Name the calls in their colours. A legend would take as long to draw as all the probes."""
    for call, before in zip(_COLOURS, (235, 175, 130, 82), strict=True):
        place = axes.transAxes + ScaledTranslation(-before / 72, 0.1, axes.figure.dpi_scale_trans)
        axes.text(1, 1, f"● {call}", color=_COLOURS[call], transform=place)


def _mark_focal_calls(axes: Axes, x: np.ndarray, probes: pd.DataFrame) -> None:
    """Put a diamond on each run of calls that is too narrow to be seen."""
    codes, calls = pd.factorize(probes["call"])
    edges = np.union1d(run_edges(codes), run_edges(pd.factorize(probes["chrom"])[0]))
    first, last = edges[:-1], edges[1:] - 1
    call = np.asarray(calls)[codes[first]]
    focal = (x[last] - x[first] < _FOCAL_SHARE * axes.get_xlim()[1]) & (call != "neutral")
    level = np.add.reduceat(probes["mean"].to_numpy(), first) / np.diff(edges)
    middle, level = (x[first] + x[last])[focal] / 2, level[focal].clip(*axes.get_ylim())
    colours = [_COLOURS[name] for name in call[focal]]
    axes.scatter(middle, level, 12, colours, marker="D", ec="k", lw=0.6, clip_on=False, zorder=4)


def _turning_points(mean: np.ndarray) -> np.ndarray:
    """The probes on either side of the largest changes: enough to draw the steps at any length."""
    changes = run_edges(mean)[1:-1]
    changes = changes[np.argsort(np.abs(mean[changes] - mean[changes - 1]))[-_MAX_STEPS:]]
    return np.unique(np.concatenate([[0, len(mean) - 1], changes - 1, changes]))
