"""A plot for each summary. Each computes before it draws, so an error leaves no open figure."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior.plots import drawing
from numpyro_betagos.posterior.plots.drawing import ACCENT, INK
from numpyro_betagos.posterior.plots.regimes import plot_regimes
from numpyro_betagos.posterior.summaries import coclustering
from numpyro_betagos.posterior.summaries.draws import Summaries
from numpyro_betagos.posterior.summaries.partition import Loss

_MAX_CLUSTERS = 30
_MAX_IMAGE_LENGTH = 2_000
_BAND_LAGS = 50


def plot_level(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """The data coloured by cluster, the posterior level with its band, and the changes."""
    table = posterior.table(prob=prob, loss=loss)
    return _along_sequence(posterior, table, f"Posterior mean level and {100 * prob:g}% band")


def plot_segments(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """The data with each segment's level and interval."""
    table, segments = posterior.table(loss=loss), posterior.segments(prob=prob, loss=loss)
    for column in segments.filter(regex="^(level|lower|upper)"):
        table[column] = segments[column].to_numpy()[table["segment"]]
    return _along_sequence(posterior, table, f"Segment levels and {100 * prob:g}% intervals")


def plot_changes(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """The probability of a change between neighbours."""
    figure, (axes,) = drawing.panels([2.2])
    draw_changes(axes, drawing.place(axes.xaxis, posterior.index), posterior.change_probability())
    return figure


def plot_clusters(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """Where each of the largest clusters lies, beside its level and interval."""
    every = posterior.clusters(prob=prob, loss=loss)
    clusters = every.nlargest(_MAX_CLUSTERS, "size").sort_index()
    partition, parts = posterior.partition(loss=loss).to_numpy(), drawing.components(clusters)
    figure, (where, *levels) = drawing.side_by_side([3, *[1] * len(parts)], 1.4 + len(clusters) / 4)
    x = drawing.place(where.xaxis, posterior.index)
    for row, cluster in enumerate(clusters.index):
        colour, inside = drawing.cluster_colours(cluster), 0.35 * (partition == cluster)
        drawing.band(where, x, row - inside, row + inside, color=colour)
        for axes, part in zip(levels, parts, strict=True):
            ends = clusters.loc[cluster, [f"lower{part}", f"upper{part}"]]
            axes.plot(list(ends), [row, row], color=colour)
            axes.plot(clusters.loc[cluster, f"level{part}"], row, "o", color=colour, ms=4)
            axes.set_xlabel(f"level{plot_text(part)}, {100 * prob:g}% interval")
    names = [f"{cluster} ({size:,})" for cluster, size in clusters["size"].items()]
    where.set_yticks(range(len(clusters)), names)
    where.set(ylabel="cluster (size)", ylim=(len(clusters) - 0.4, -0.6))
    if len(clusters) < len(every):
        where.set_title(f"The {len(clusters)} largest of {len(every):,} clusters", loc="left")
    return figure


def plot_coclustering(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """The co-clustering matrix, or its band on a long sequence."""
    index = posterior.index
    if len(index) <= _MAX_IMAGE_LENGTH:
        figure, (axes,) = drawing.panels([5.4], width=7)
        image = axes.imshow(posterior.coclustering().to_numpy(), "Blues", Normalize(0, 1))
        drawing.place_by_position(axes.yaxis, index)
    else:
        band = coclustering.band_image(posterior._cluster, _BAND_LAGS, drawing.MAX_COLUMNS // 2)
        figure, (axes,) = drawing.panels([3])
        extent = (-0.5, len(index) - 0.5, 0.5, _BAND_LAGS + 0.5)
        image = axes.imshow(
            band, "Blues", Normalize(0, 1), aspect="auto", origin="lower", extent=extent
        )
        axes.set_ylabel("lag")
        axes.set_title("Each column shows the least value among its observations", loc="left")
    drawing.place_by_position(axes.xaxis, index)
    figure.colorbar(image, label="P(same cluster)")
    return figure


def plot_num_clusters(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """The posterior of the number of clusters."""
    pmf = posterior.num_clusters_pmf()
    figure, (axes,) = drawing.panels([3], width=5)
    axes.bar(pmf.index, pmf, color=ACCENT)
    axes.set(xlabel="number of clusters", ylabel="posterior probability")
    axes.set_xlim(pmf.index[0] - 1.5, pmf.index[-1] + 1.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def plot_trace(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """Each chain's scalar traces."""
    figure, panels = drawing.panels([1.4] * len(posterior.traces))
    for axes, (name, trace) in zip(panels, posterior.traces.items(), strict=True):
        axes.plot(trace.T, lw=0.6, alpha=0.8)
        axes.set_ylabel(plot_text(name))
    panels[-1].set_xlabel("draw")
    return figure


def _along_sequence(posterior: Summaries, table: pd.DataFrame, title: str) -> Figure:
    parts, partition = drawing.components(table), table["cluster"].to_numpy()
    figure, (*panels, last) = drawing.panels([3.2] * max(len(parts), 1) + [0.9])
    x = drawing.place(last.xaxis, posterior.index)
    # A level that jumps at most observations would hide them, so it goes behind.
    line_order = 0.5 if table["segment"].iloc[-1] > 100 else 2
    for component, axes in enumerate(panels):
        data = drawing.data_column(table, component, len(parts))
        part = parts[component] if parts else ""
        if parts:
            bounds = table[f"lower{part}"], table[f"upper{part}"]
            drawing.band(axes, x, *bounds, color="0.8", zorder=0)
            drawing.steps(axes, x, table[f"level{part}"], color=INK, lw=0.9, zorder=line_order)
        shown = data or (f"level{part}" if parts else "cluster")
        drawing.points(axes, x, table[shown], partition)
        axes.set_ylabel(plot_text(posterior.name if shown == "y" else shown))
    panels[0].set_title(f"{title}; colours are clusters" if parts else "Clusters", loc="left")
    draw_changes(last, x, table["change"])
    return figure


def draw_changes(axes: Axes, x: np.ndarray, change: pd.Series) -> None:
    drawing.band(axes, x, np.zeros(len(x)), change.fillna(0), color=INK, lw=0.5)
    axes.set(ylabel="P(change)", ylim=(0, 1.02))


PLOTS: dict[str, Callable[[Summaries, float, Loss], Figure]] = {
    "level": plot_level,
    "changes": plot_changes,
    "segments": plot_segments,
    "clusters": plot_clusters,
    "regimes": plot_regimes,
    "coclustering": plot_coclustering,
    "num_clusters": plot_num_clusters,
    "trace": plot_trace,
}
