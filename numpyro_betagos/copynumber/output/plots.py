"""Plots of a genome, a chromosome and a cohort (the paper's Figures 3 and 4).

Margins are fixed: a layout engine would draw each figure twice, and a cohort has many.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from numpyro_betagos.copynumber.calling.coordinates import run_edges
from numpyro_betagos.files import plot_text

_COLOURS = {"neutral": "#a0a0a0", "loss": "#0072b2", "gain": "#e69f00", "amplification": "#c1121f"}
_DEEPEST = -4.0  # Bins without reads sit near -20, and would flatten everything else.
_LABELLED_SHARE = 0.006
_MAX_STEPS = 4000


class Profile(NamedTuple):
    """One sample's rows of three tables."""

    probes: pd.DataFrame
    segments: pd.DataFrame
    diagnostics: pd.DataFrame


def draw_genome(figure: Figure, profile: Profile) -> Figure:
    """Probes coloured by call under the segment levels, all chromosomes in a row."""
    probes, segments, diagnostics = profile
    figure.set_size_inches(12, 3.6)
    axes = figure.add_axes((0.06, 0.14, 0.925, 0.76))
    shifts = _lay_out([axes], segments)
    middle = (probes["start"] + probes["end"]) / 2 + probes["chrom"].map(shifts)
    _draw_probes(axes, middle.to_numpy(), probes, segments)
    shift = segments["chrom"].map(shifts)
    level = segments["mean"].clip(*axes.get_ylim())
    ends = (segments["start"] + shift, segments["end"] + shift)
    axes.hlines(level, *ends, "k", lw=1.5, zorder=3, capstyle="projecting")  # Focal ones show too.
    axes.set_title(_label(diagnostics["sample"].iloc[0]), loc="left", y=1)
    return figure


def draw_chromosome(figure: Figure, profile: Profile, chrom: str) -> Figure:
    """Probes with the posterior mean and its interval, above the probability of each call."""
    row = profile.diagnostics["chrom"].tolist().index(chrom)
    about = profile.diagnostics.iloc[row]
    stop = profile.diagnostics["num_probes"].iloc[: row + 1].sum()
    probes = profile.probes.iloc[stop - about["num_probes"] : stop]
    figure.set_size_inches(10, 4.6)
    top = figure.add_axes((0.07, 0.31, 0.91, 0.6))
    bottom = figure.add_axes((0.07, 0.11, 0.91, 0.17), sharex=top)
    megabases = (probes["start"] + probes["end"]).to_numpy() / 2e6
    _draw_probes(top, megabases, probes, profile.segments[profile.segments["chrom"] == chrom])

    shown = _turning_points(probes["mean"].to_numpy())
    x, steps = megabases[shown], probes.iloc[shown]
    lower, mean, upper = (steps[name].clip(*top.get_ylim()) for name in ("lower", "mean", "upper"))
    top.fill_between(x, lower, upper, step="mid", color="k", alpha=0.2, lw=0, zorder=3)
    top.step(x, mean, where="mid", color="k", lw=1, zorder=4)
    if np.isfinite(about["baseline"]):
        top.axhline(about["baseline"], color="0.4", lw=0.7, ls=":")
    top.tick_params(labelbottom=False)
    top.set_title(f"{_label(about['sample'])}, chromosome {_label(chrom)}", loc="left", y=1)
    for state in ("loss", "gain", "amplification"):
        bottom.fill_between(x, steps[f"p_{state}"], step="mid", color=_COLOURS[state], lw=0.6)
    bottom.set(xlabel="position (Mb)", ylabel="probability", ylim=(0, 1.05), yticks=[0, 1])
    return figure


def draw_frequencies(figure: Figure, frequencies: pd.DataFrame, num_samples: int) -> Figure:
    """The share of samples with a gain (up) or a loss (down), and with an amplification."""
    figure.set_size_inches(12, 5.4)
    top = figure.add_axes((0.07, 0.38, 0.915, 0.54))
    bottom = figure.add_axes((0.07, 0.1, 0.915, 0.23))
    shift = frequencies["chrom"].map(_lay_out([top, bottom], frequencies))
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


def _lay_out(panels: list[Axes], intervals: pd.DataFrame) -> pd.Series:
    """Put the chromosomes side by side, and give what to add to each one's positions."""
    groups = intervals.groupby("chrom", sort=False)
    first = groups["start"].min().astype(float)
    span = groups["end"].max().astype(float) - first + 1
    width = span + 0.01 * span.max()  # Even a chromosome with one bin gets room.
    right, total = width.cumsum(), max(width.sum(), 1)
    named = (right - width / 2)[width > _LABELLED_SHARE * total]
    labels = [_label(name.removeprefix("chr"), 8) for name in named.index]
    for axes in panels:
        place = axes.get_xaxis_transform()
        axes.vlines(right.iloc[:-1], 0, 1, "0.6", "dashed", lw=0.5, transform=place)
        axes.set(xlim=(0, total), xticks=[])
    panels[-1].set_xticks(named.to_numpy(), labels, fontsize=7)
    panels[-1].tick_params(axis="x", length=0)
    panels[-1].set_xlabel("chromosome")
    return right - (width + span) / 2 - first


def _draw_probes(axes: Axes, x: np.ndarray, probes: pd.DataFrame, segments: pd.DataFrame) -> None:
    """Draw the points; those beyond the range of the plot become triangles at its edge."""
    y = probes["log2"].to_numpy()
    low, high = np.quantile(y, [0.001, 0.999])
    low = min(low, segments["mean"].min(), -0.5)
    low = max(low, min(_DEEPEST, np.median(y) - 1)) - 0.25
    high = max(high, segments["mean"].max(), 0.5) + 0.25
    size = np.clip(60 / len(y) ** 0.35, 1, 7)
    codes, calls = pd.factorize(probes["call"])
    for call, colour in _COLOURS.items():
        own = (calls == call)[codes]
        axes.plot(x[own], y[own], ".", color=colour, ms=size, mew=0, label=call)
        for beyond, edge, marker in [(own & (y < low), low, "v"), (own & (y > high), high, "^")]:
            if beyond.any():
                at_edge = np.full(beyond.sum(), edge)
                axes.plot(x[beyond], at_edge, marker, color=colour, ms=3, mew=0, clip_on=False)
    axes.set(ylim=(low, high), ylabel="log2 ratio")
    style = {"ncols": 4, "frameon": False, "markerscale": 10 / size, "handletextpad": 0}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, **style)


def _turning_points(mean: np.ndarray) -> np.ndarray:
    """The probes on either side of the largest changes: enough to draw the steps at any length."""
    changes = run_edges(mean)[1:-1]
    changes = changes[np.argsort(np.abs(mean[changes] - mean[changes - 1]))[-_MAX_STEPS:]]
    return np.unique(np.concatenate([[0, len(mean) - 1], changes - 1, changes]))


def _label(name: str, limit: int = 40) -> str:
    return plot_text(name if len(name) <= limit else f"{name[: limit - 1]}…")
