"""The horizontal axis of a plot: chromosomes side by side, and probes by position or in order."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from numpyro_betagos.copynumber.calling.probe_positions import run_edges
from numpyro_betagos.files import plot_text

_CHARACTERS_ACROSS = 170
_COLUMNS = 200
_LEAST_FILLED = 0.25


def lay_out(panels: list[Axes], intervals: pd.DataFrame) -> pd.Series:
    """Put the chromosomes side by side, and give what to add to each one's positions."""
    groups = intervals.groupby("chrom", sort=False)
    first = groups["start"].min().astype(float)
    span = groups["end"].max().astype(float) - first + 1
    width = span + 0.02 * span.max()  # Even a chromosome with one bin gets room.
    right, total = width.cumsum(), max(width.sum(), 1)
    for axes in panels:
        place = axes.get_xaxis_transform()
        axes.vlines(right.iloc[:-1], 0, 1, "0.6", "dashed", lw=0.5, transform=place)
        axes.set(xlim=(0, total), xticks=[])
    names = [label(short_name(name), 8) for name in width.index]
    _name_stretches(panels[-1], names, np.append(0, right))
    panels[-1].set_xlabel("chromosome")
    return right - (width + span) / 2 - first


def bunched(probes: pd.DataFrame) -> bool:
    """Whether probes drawn by position would pile up in a few places, as a gene panel's do."""
    filled = room = 0
    for _, start in probes.groupby("chrom", sort=False)["start"]:
        offset = (start - start.min()).to_numpy(float)
        columns = min(len(offset), _COLUMNS)
        column = (offset / (offset.max() + 1) * columns).astype(int)
        filled += int(np.count_nonzero(np.bincount(column)))
        room += columns
    return filled < _LEAST_FILLED * room


def name_genes(axes: Axes, genes: np.ndarray) -> None:
    """Label an axis of probes numbered from 1 with their genes."""
    edges = run_edges(genes)
    _name_stretches(axes, [label(str(gene), 12) for gene in genes[edges[:-1]]], edges + 0.5)
    for edge in edges[1:-1] if len(edges) < _CHARACTERS_ACROSS / 4 else []:
        axes.axvline(edge + 0.5, color="w", lw=0.8)


def _name_stretches(axes: Axes, names: list[str], edges: np.ndarray) -> None:
    """Write each name under its stretch, if it fits."""
    room = np.diff(edges) / max(edges[-1] - edges[0], 1) * _CHARACTERS_ACROSS
    fits = [k for k, name in enumerate(names) if len(name) <= room[k]]
    axes.set_xticks((edges[:-1] + edges[1:])[fits] / 2, [names[k] for k in fits], fontsize=7)
    axes.tick_params(axis="x", length=0)


def short_name(chrom: str) -> str:
    """A chromosome's name without its prefix."""
    return chrom.removeprefix("chr") or chrom


def label(name: str, limit: int = 40) -> str:
    """A user's text, escaped and cut to length."""
    return plot_text(name if len(name) <= limit else f"{name[: limit - 1]}…")
