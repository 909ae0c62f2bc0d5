"""The data of a segmentation with their fitted curve, its band, and the changes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior.plots import drawing
from numpyro_betagos.posterior.plots.drawing import INK
from numpyro_betagos.posterior.plots.summaries import draw_changes
from numpyro_betagos.posterior.summaries import tables
from numpyro_betagos.segmenting.changes import change_table
from numpyro_betagos.segmenting.record import SegmentRecord

_MOST_MARKED = 200
_MARK = "tab:red"


def plot_curve(
    record: SegmentRecord, partition: np.ndarray, change: pd.Series, prob: float
) -> Figure:
    """The posterior mean of each observation, which is blurred where a change is uncertain."""
    described = tables.describe_levels(record.level, prob, record.moments)
    curves = [record.expectation(described[name]) for name in ("level", "lower", "upper")]
    return _figure(record, partition, change, prob, curves, "Fitted curve")


def plot_segments(
    record: SegmentRecord, partition: np.ndarray, change: pd.Series, prob: float
) -> Figure:
    """The line of each segment of the point estimate, without the seasons and the covariates."""
    ids, time = tables.segment_ids(partition), record.series.time
    described = tables.describe(tables.averages(record.level, ids), prob)
    offset = time - (np.bincount(ids, time) / np.bincount(ids))[ids]
    rise = tables.averages(record.slope, ids).mean(0)[ids] * offset[:, None]
    if not record.is_straight:
        rise = record.level.mean(0) - described["level"][ids]
    curves = [described[name][ids] + rise for name in ("level", "lower", "upper")]
    return _figure(record, partition, change, prob, curves, "Segments")


def _figure(
    record: SegmentRecord,
    partition: np.ndarray,
    change: pd.Series,
    prob: float,
    curves: list[np.ndarray],
    title: str,
) -> Figure:
    series, starts = record.series, tables.segment_starts(partition)[1:]
    lines, positions = (record.level, record.slope, record.slope), pd.RangeIndex(len(partition))
    cycle = record.design.structure.cycle
    changes = change_table(
        record.cluster, lines, starts, positions, series.time, None, prob, cycle=cycle
    )
    names = (series.columns or [record.series.name])[: drawing.MAX_PANELS]
    figure, (*panels, last) = drawing.panels([3.2 if len(names) == 1 else 2.4] * len(names) + [0.9])
    x = drawing.place(last.xaxis, record.series.index)
    for column, (axes, name) in enumerate(zip(panels, names, strict=True)):
        if series.categories is None:
            _draw_curve(axes, x, [curve[:, column] for curve in curves], INK, "0.8")
            values, is_outlier = series.scaled[:, column], record.held.is_outlier[:, column]
            drawing.points(axes, x, np.where(is_outlier, np.nan, values), partition)
            # An outlier is drawn no farther out than the edge, so that it cannot flatten the rest.
            edge = np.clip(values[is_outlier], *axes.get_ylim())
            (crosses,) = axes.plot(x[is_outlier], edge, "x", color="0.3", ms=5, scaley=False)
            crosses.set(clip_on=False, in_layout=False)
        else:
            _draw_shares(axes, x, curves, series.categories, column)
        is_rate = series.size is not None and np.any((series.size != 1) & (series.size != 0))
        unit = " per exposure" if series.kind == "counts" else " per trial"
        axes.set_ylabel(plot_text(name) + (unit if is_rate else ""))
        if len(changes) <= _MOST_MARKED:
            _mark(axes, x, changes)
    key = "; colours are regimes" if series.categories is None else ""
    key += ", crosses are outliers" if record.held.is_outlier.any() else ""
    panels[0].set_title(f"{title} and changes, with {100 * prob:g}% intervals{key}", loc="left")
    draw_changes(last, x, change)
    return figure


def _draw_curve(
    axes: Axes, x: np.ndarray, curves: list[np.ndarray], colour: ColorType, shade: ColorType
) -> None:
    level, lower, upper = curves
    if len(x) > drawing.MAX_COLUMNS or len(x) == 1:
        drawing.band(axes, x, lower, upper, color=shade, zorder=0)
        drawing.steps(axes, x, level, color=colour, lw=1)
    else:
        axes.fill_between(x, lower, upper, color=shade, lw=0, zorder=0)
        axes.plot(x, level, color=colour, lw=1)


def _draw_shares(
    axes: Axes, x: np.ndarray, curves: list[np.ndarray], categories: list[str], column: int
) -> None:
    """Draw the commonest categories, of which there is a colour for each."""
    first = column * len(categories)
    common = np.sort(np.argsort(-curves[0][:, first : first + len(categories)].mean(0))[:9])
    for k, colour in zip(common, drawing.cluster_colours(np.arange(9)), strict=False):
        _draw_curve(
            axes, x, [curve[:, first + k] for curve in curves], colour, to_rgba(colour, 0.2)
        )
    labels = [plot_text(categories[k]) for k in common]
    axes.legend(axes.lines, labels, title="share of", frameon=False, bbox_to_anchor=(1, 1), loc=2)


def _mark(axes: Axes, x: np.ndarray, changes: pd.DataFrame) -> None:
    """A change lies between two observations."""
    between = (x + np.roll(x, 1)) / 2
    for at, earliest, latest in changes[["position", "earliest", "latest"]].to_numpy(int):
        axes.axvspan(between[earliest], between[latest], color=_MARK, alpha=0.12, lw=0, zorder=0)
        axes.axvline(between[at], color=_MARK, lw=0.8, zorder=0.5)


# Each takes the point partition, the probabilities of a change, and the mass of the intervals.
PLOTS: dict[str, Callable[[SegmentRecord, np.ndarray, pd.Series, float], Figure]] = {
    "level": plot_curve,
    "segments": plot_segments,
}
