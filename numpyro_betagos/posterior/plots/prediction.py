"""Plots of forecasts and predictive densities."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior.plots import drawing
from numpyro_betagos.posterior.plots.drawing import ACCENT, INK
from numpyro_betagos.posterior.summaries import coclustering


def plot_predictive(
    draws: np.ndarray | None,
    density_at: Callable[[np.ndarray], np.ndarray],
    y: np.ndarray | None,
    name: str,
) -> Figure:
    """The density of the next observation, over the range of its ``draws``, and a rug of ``y``."""
    if draws is None or draws.ndim > 2 or draws.dtype == object:
        raise ValueError(
            "This plot needs scalar observations that are numbers, and after from_mcmc its "
            "likelihood=. Try forecast().plot()."
        )
    data = np.empty(0) if y is None else y[np.isfinite(y)]
    seen = np.concatenate([data, np.quantile(draws, [0.05, 0.95])])
    is_count = draws.dtype.kind in "biu"
    margin = 0 if is_count else np.ptp(seen) / 10
    # Quantiles put grid points inside narrow peaks that an even grid would step over.
    grid = np.linspace(seen.min() - margin, seen.max() + margin, 300)
    peaks = np.quantile(draws.astype(float), np.linspace(0, 1, 200)).clip(grid[0], grid[-1])
    grid = np.union1d(grid.round(), peaks.round()) if is_count else np.union1d(grid, peaks)
    density = density_at(grid)
    figure, (axes,) = drawing.panels([3], width=7)
    axes.plot(grid, density, "o" if is_count else "-", color=ACCENT, ms=3)
    rug = data[coclustering.evenly_spaced(len(data), 1_000)] if data.size else data
    axes.plot(rug, np.zeros_like(rug), "|", color=INK, alpha=0.3)
    axes.set(xlabel=f"next {plot_text(name)}", ylabel="predictive density")
    return figure


def plot_forecast(
    history: pd.DataFrame, table: pd.DataFrame, level: np.ndarray, prob: float
) -> Figure:
    """The end of the data, then the mean and band in ``table``, and a few paths of ``level``."""
    index, cut = history.index.append(table.index), len(history)
    if table.index.name == "step" or not index.is_monotonic_increasing:
        index = pd.RangeIndex(1 - cut, len(table) + 1, name="step")
    parts = drawing.components(table)
    figure, panels = drawing.panels([3.2] * len(parts))
    x = drawing.place(panels[-1].xaxis, index)
    paths = level[:5].reshape(-1, len(table), np.prod(level.shape[2:], dtype=int))
    for component, (axes, part) in enumerate(zip(panels, parts, strict=True)):
        if (data := drawing.data_column(history, component, len(parts))) is not None:
            drawing.points(axes, x[:cut], history[data])
        drawing.curve(axes, x[:cut], history[f"level{part}"], color=INK, lw=1)
        kind = "y_" if f"y_lower{part}" in table else ""
        bounds = table[f"{kind}lower{part}"], table[f"{kind}upper{part}"]
        label = f"{100 * prob:g}% of {'observations' if kind else 'levels'}"
        drawing.band(axes, x[cut:], *bounds, color=ACCENT, alpha=0.2, label=label)
        for number, path in enumerate(paths[..., component]):
            name = None if number else "sample paths of the level"
            drawing.steps(axes, x[cut:], path, color=ACCENT, lw=0.6, label=name)
        drawing.steps(axes, x[cut:], table[f"level{part}"], color="tab:red", label="mean level")
        axes.set_ylabel(f"level{plot_text(part)}")
    figure.legend(*panels[0].get_legend_handles_labels(), **drawing.LEGEND)
    return figure
