"""Several series and their changes, one below the other."""

from collections.abc import Hashable, Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior.plots import drawing
from numpyro_betagos.posterior.summaries.report import label_text
from numpyro_betagos.segmenting.result import Segmentation

MOST_ROWS = 12
_MOST_COLUMNS, _MOST_MARKED = 3, 200


def plot_series(
    results: Mapping[Hashable, Segmentation], total: int, shares_regimes: bool, prob: float
) -> Figure:
    """A row for each series, and a panel for each of its first components."""
    tables = [result.table(prob=prob) for result in results.values()]
    width = min(max(len(drawing.components(table)) for table in tables), _MOST_COLUMNS)
    figure, grid = plt.subplots(
        len(tables),
        width,
        figsize=(8 + 2 * width, 1.5 * len(tables) + 0.8),
        layout="constrained",
        squeeze=False,
        sharex=all(_is_comparable(table.index, tables[0].index) for table in tables),
    )
    for row, table, (name, result) in zip(grid, tables, results.items(), strict=True):
        ends = drawing.components(table)[:width]
        for axes, end in zip(row, ends, strict=False):
            _draw(axes, result, table, end)
            title = f"{label_text(name)}: {end[1:]}" if end else label_text(name)
            axes.set_title(plot_text(title[:60]), loc="left", fontsize="medium")
            axes.xaxis.label.set_visible(axes.get_subplotspec().is_last_row())
        for axes in row[len(ends) :]:
            axes.set_visible(False)
    some = f"{len(tables)} of " * (len(tables) < total)
    scope = "common to all" if shares_regimes else "each series' own"
    figure.suptitle(
        f"Levels with {100 * prob:g}% intervals, and changes, of {some}{total:,} series; "
        f"colours are regimes, {scope}"
    )
    return figure


def _is_comparable(index: pd.Index, first: pd.Index) -> bool:
    """Whether labels lie on an axis of dates or numbers that the first series has too."""
    is_axis = index.dtype.kind in "iufM" and index.is_monotonic_increasing
    return index.equals(first) or (is_axis and index.dtype == first.dtype)


def _draw(axes: Axes, result: Segmentation, table: pd.DataFrame, end: str) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    x, segments = drawing.place(axes.xaxis, table.index), result.segments()
    drawing.band(axes, x, table[f"lower{end}"], table[f"upper{end}"], color="0.8", zorder=0)
    drawing.curve(axes, x, table[f"level{end}"], color=drawing.INK, lw=1)
    if result.kind != "categories":
        values = table[f"y{end}"].mask(table[f"outlier{end}"])
        size = table.get(f"exposure{end}", table.get(f"trials{end}", 1))
        regime = np.repeat(segments["regime"].to_numpy(), segments["size"])
        drawing.points(axes, x, values / size, regime)
    if len(changes := result.changes()) <= _MOST_MARKED:
        for at in changes:
            axes.axvline((x[at - 1] + x[at]) / 2, color="tab:red", lw=0.8, zorder=0.5)
