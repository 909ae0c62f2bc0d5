"""Drawing along a sequence of any length and any index."""

from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior.summaries.report import label_text

MAX_COLUMNS = 2_000
MAX_PANELS = 6
INK = "0.15"
ACCENT = "tab:blue"
LEGEND: dict[str, Any] = {"loc": "outside upper left", "ncols": 3, "frameon": False}
_PALETTE = plt.get_cmap("tab10")([0, 1, 2, 3, 4, 5, 6, 8, 9])
NUM_COLOURS = len(_PALETTE)


def panels(heights: list[float], *, width: float = 10) -> tuple[Figure, list[Axes]]:
    """A figure of stacked panels of the given heights in inches."""
    figure = plt.figure(figsize=(width, sum(heights) + 0.6), layout="constrained")
    figure.subplots(len(heights), sharex=True, height_ratios=heights)
    return opened(figure), figure.axes


def side_by_side(widths: list[float], height: float) -> tuple[Figure, list[Axes]]:
    """A figure of panels that share their rows."""
    figure = plt.figure(figsize=(10, height), layout="constrained")
    figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    return opened(figure), figure.axes


def opened(figure: Figure) -> Figure:
    """Take the top and right borders off every panel."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def cluster_colours(ids: np.ndarray) -> np.ndarray:
    """A colour for each cluster id; they repeat after nine."""
    return _PALETTE[np.asarray(ids) % len(_PALETTE)]


def place(axis: Axis, index: pd.Index) -> np.ndarray:
    """Set up a Matplotlib x or y axis for `index`, and return where each label lies on it."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    axis.set_label_text(axis_name(index))
    if not isinstance(index, pd.MultiIndex) and not index.hasnans:
        if isinstance(index, pd.DatetimeIndex) and index.is_monotonic_increasing:
            locator = matplotlib.dates.AutoDateLocator(tz=index.tz)
            axis.set_major_locator(locator)
            axis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz=index.tz))
            return matplotlib.dates.date2num(index.tz_convert(None) if index.tz else index)
        if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
            whole = index.dtype.kind != "f"
            ticks = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
            axis.set_major_locator(ticks)
            axis.set_major_formatter(ScalarFormatter(useOffset=False))
            return index.to_numpy(float)
    return place_by_position(axis, index)


def place_by_position(axis: Axis, index: pd.Index) -> np.ndarray:
    """Space the labels evenly, and write a few of them at the ticks."""

    def label(position: float, _: int) -> str:
        if position % 1 or not 0 <= position < len(index):
            return ""
        text = label_text(index[int(position)])
        return plot_text(text if len(text) <= 24 else f"{text[:23]}…")

    axis.set_label_text(axis_name(index))
    axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(label))
    return np.arange(len(index), dtype=float)


def axis_name(index: pd.Index) -> str:
    """What to call the axis of `index`."""
    name = ", ".join(str(name) for name in index.names if name is not None)
    return plot_text(name or ("time" if index.dtype.kind in "mM" else "position"))


def band(axes: Axes, x: np.ndarray, lower: ArrayLike, upper: ArrayLike, **style: Any) -> None:
    """Shade from `lower` to `upper`; on a long sequence, their envelope in each column."""
    starts = _column_starts(len(x))
    low = np.fmin.reduceat(np.asarray(lower, float), starts)
    high = np.fmax.reduceat(np.asarray(upper, float), starts)
    style.setdefault("lw", 0)
    axes.fill_between(_edges(x[starts]), low.repeat(2), high.repeat(2), **style)


def stack(axes: Axes, x: np.ndarray, shares: np.ndarray, colours: list[ColorType]) -> None:
    """Pile up the columns of `shares`; on a long sequence, their means in each column."""
    starts = _column_starts(len(x))
    means = np.add.reduceat(shares, starts) / np.diff(starts, append=len(x))[:, None]
    axes.stackplot(_edges(x[starts]), means.repeat(2, axis=0).T, colors=colours, lw=0)


def steps(axes: Axes, x: np.ndarray, values: ArrayLike, **style: Any) -> None:
    """Draw a step line; on a long sequence, through the extremes of each column."""
    keep = _extremes(np.asarray(values, float))
    axes.plot(_edges(x[keep]), np.asarray(values)[keep].repeat(2), **style)


def curve(axes: Axes, x: np.ndarray, values: ArrayLike, **style: Any) -> None:
    """Like :func:`steps`, but with straight joins, which draw no jump into a gap of a trend."""
    keep = _extremes(np.asarray(values, float))
    axes.plot(x[keep], np.asarray(values)[keep], **style)


def points(
    axes: Axes,
    x: np.ndarray,
    values: ArrayLike,
    clusters: np.ndarray | None = None,
    colour: str = "0.55",
) -> None:
    """Mark the data, as a bitmap if there are many."""
    values = np.asarray(values, float)
    style: dict[str, Any] = {
        "markersize": np.clip(np.sqrt(6_000 / len(x)), 1, 4),
        "markeredgewidth": 0,
        "rasterized": len(x) > MAX_COLUMNS,
        "zorder": 1,
    }
    if clusters is None:
        axes.plot(x, values, "o", color=colour, **style)
        return
    # One line of markers for each colour draws many times faster than a scatter plot.
    shade = clusters % len(_PALETTE)
    for chosen in np.unique(shade):
        axes.plot(x[shade == chosen], values[shade == chosen], "o", color=_PALETTE[chosen], **style)


def components(table: pd.DataFrame) -> list[str]:
    """The suffixes of the level's columns."""
    return [name.removeprefix("level") for name in table.filter(regex="^level")][:MAX_PANELS]


def data_column(table: pd.DataFrame, component: int, count: int) -> str | None:
    """The data to show with a component. Scalar data go with the first."""
    if "y" in table:
        return "y" if component == 0 else None
    names = table.filter(regex="^y_").columns[:MAX_PANELS]
    return names[component] if len(names) == count > 0 else None


def _column_starts(length: int) -> np.ndarray:
    return np.arange(0, length, -(-length // MAX_COLUMNS))


def _extremes(values: np.ndarray) -> np.ndarray:
    starts = _column_starts(len(values))
    width = -(-len(values) // MAX_COLUMNS)
    columns = np.pad(values, (0, len(starts) * width - len(values)), "edge").reshape(-1, width)
    lowest = np.nan_to_num(columns, nan=np.inf).argmin(axis=1)
    highest = np.nan_to_num(columns, nan=-np.inf).argmax(axis=1)
    return np.union1d(starts + lowest, starts + highest)


def _edges(x: np.ndarray) -> np.ndarray:
    """The left and right edge of each point's cell, interleaved."""
    if len(x) == 1:
        return x + np.array([-0.5, 0.5])
    return np.concatenate([x[:1], ((x[1:] + x[:-1]) / 2).repeat(2), x[-1:]])
