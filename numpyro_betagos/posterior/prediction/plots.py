"""Plots of forecasts and predictive densities."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior import canvas, similarity
from numpyro_betagos.posterior.canvas import ACCENT, INK
from numpyro_betagos.posterior.partition import Loss

if TYPE_CHECKING:
    from numpyro_betagos.posterior.posterior import Posterior
    from numpyro_betagos.posterior.prediction.forecast import Forecast


def plot_predictive(posterior: "Posterior", prob: float, loss: Loss) -> Figure:
    """The density of the next observation, above a rug of the data."""
    draws = posterior.forecast().y
    if draws is None or draws.ndim > 2 or draws.dtype == object:
        raise ValueError(
            "This plot needs scalar observations that are numbers, and after from_mcmc its "
            "likelihood=. Try forecast().plot()."
        )
    data = np.empty(0) if posterior.y is None else posterior.y[np.isfinite(posterior.y)]
    seen = np.concatenate([data, np.quantile(draws, [0.05, 0.95])])
    is_count = draws.dtype.kind in "biu"
    margin = 0 if is_count else np.ptp(seen) / 10
    # Quantiles put grid points inside narrow peaks that an even grid would step over.
    grid = np.linspace(seen.min() - margin, seen.max() + margin, 300)
    peaks = np.quantile(draws.astype(float), np.linspace(0, 1, 200)).clip(grid[0], grid[-1])
    grid = np.union1d(grid.round(), peaks.round()) if is_count else np.union1d(grid, peaks)
    density = posterior.predictive_density(grid)
    figure, (axes,) = canvas.panels([3], width=7)
    axes.plot(grid, density, "o" if is_count else "-", color=ACCENT, ms=3)
    rug = data[similarity.evenly_spaced(len(data), 1_000)] if data.size else data
    axes.plot(rug, np.zeros_like(rug), "|", color=INK, alpha=0.3)
    axes.set(xlabel=f"next {plot_text(posterior.name)}", ylabel="predictive density")
    return figure


def plot_forecast(forecast: "Forecast", prob: float) -> Figure:
    """The end of the data, then the forecast's mean, band and a few paths."""
    history, table = forecast.history, forecast.table(prob=prob)
    index, cut = history.index.append(table.index), len(history)
    if table.index.name == "step" or not index.is_monotonic_increasing:
        index = pd.RangeIndex(1 - cut, len(table) + 1, name="step")
    parts = canvas.components(table)
    figure, panels = canvas.panels([3.2] * len(parts))
    x = canvas.place(panels[-1].xaxis, index)
    paths = forecast.level[:5].reshape(-1, len(table), np.prod(forecast.level.shape[2:], dtype=int))
    for component, (axes, part) in enumerate(zip(panels, parts, strict=True)):
        if (data := canvas.data_column(history, component, len(parts))) is not None:
            canvas.points(axes, x[:cut], history[data])
        canvas.steps(axes, x[:cut], history[f"level{part}"], color=INK, lw=1)
        kind = "y_" if f"y_lower{part}" in table else ""
        bounds = table[f"{kind}lower{part}"], table[f"{kind}upper{part}"]
        label = f"{100 * prob:g}% of {'observations' if kind else 'levels'}"
        canvas.band(axes, x[cut:], *bounds, color=ACCENT, alpha=0.2, label=label)
        for number, path in enumerate(paths[..., component]):
            name = None if number else "sample paths of the level"
            canvas.steps(axes, x[cut:], path, color=ACCENT, lw=0.6, label=name)
        canvas.steps(axes, x[cut:], table[f"level{part}"], color="tab:red", label="mean level")
        axes.set_ylabel(f"level{plot_text(part)}")
    figure.legend(*panels[0].get_legend_handles_labels(), **canvas.LEGEND)
    return figure
