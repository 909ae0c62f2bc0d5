"""A picture of what a prior implies."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from numpyro_betagos.checks import whole_number
from numpyro_betagos.posterior.plots import drawing
from numpyro_betagos.process.labels import cluster_ids
from numpyro_betagos.process.theory.checks import Prior, single_prior
from numpyro_betagos.process.theory.law import MAX_EXACT_LENGTH, num_clusters_pmf
from numpyro_betagos.process.theory.memory import (
    change_probability,
    expected_pairing_weights,
    expected_run_length,
)
from numpyro_betagos.process.theory.moments import (
    expected_clusters,
    num_clusters_variance,
    opening_probability,
)

_MAX_BARS = 60
_SMALLEST_SHOWN = 1e-8


def plot_prior(prior: Prior, *, num_sequences: int = 3, seed: int = 0) -> Figure:
    """Plot sample sequences, the number of clusters, pairing by lag, and changes by position.

    Args:
        prior: The :class:`BetaGOS` or :class:`GOS` of one sequence.
        num_sequences: How many sequences to draw. Their levels are standard normal, and their
            colours, which repeat after nine, are clusters.
        seed: The seed of those draws, and of the cluster count's law where that is simulated.

    Returns:
        A Matplotlib figure.
    """
    exact = single_prior(prior).length <= MAX_EXACT_LENGTH
    count = whole_number("num_sequences", num_sequences, 1)
    pmf = num_clusters_pmf(prior, method="exact" if exact else "simulate", seed=seed)
    sequences = np.asarray(cluster_ids(prior.sample(jax.random.key(seed), (count,))))

    figure = plt.figure(figsize=(10, 3.2 + 0.9 * count), layout="constrained")
    grid = figure.add_gridspec(count + 1, 3, height_ratios=[0.9] * count + [2.4])
    rows = [figure.add_subplot(grid[row, :]) for row in range(count)]
    clusters, lags, changes = (figure.add_subplot(grid[-1, column]) for column in range(3))
    _sequences(rows, sequences, np.random.default_rng(seed))
    _clusters(clusters, prior, pmf, "number of clusters" + ("" if exact else " (simulated)"))
    _lags(lags, prior)
    _changes(changes, prior)
    return drawing.opened(figure)


def _sequences(rows: list[Axes], sequences: np.ndarray, rng: np.random.Generator) -> None:
    for axes, ids in zip(rows, sequences, strict=True):
        drawing.points(axes, np.arange(len(ids)), rng.standard_normal(ids.max() + 1)[ids], ids)
        axes.set(yticks=[], ylabel=f"K = {ids.max() + 1:,}", xmargin=0.01, ymargin=0.15)
        axes.tick_params(labelbottom=axes is rows[-1])
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    _title(rows[0], "Levels of sequences drawn from the prior, with K clusters")


def _clusters(axes: Axes, prior: Prior, pmf: np.ndarray, label: str) -> None:
    low, high = np.searchsorted(np.cumsum(pmf), [1e-3, 1 - 1e-3])
    width = (high - low) // _MAX_BARS + 1
    starts = np.arange(low, high + 1, width)
    heights = np.add.reduceat(pmf[: starts[-1] + width], starts) / width
    axes.bar(starts + (width - 1) / 2, heights, 0.9 * width, color=drawing.ACCENT)
    axes.set(xlabel=label, ylabel="probability")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    mean, sd = float(expected_clusters(prior)), float(num_clusters_variance(prior)) ** 0.5
    _title(axes, f"Clusters: mean {mean:,.1f}, sd {sd:,.1f}")


def _lags(axes: Axes, prior: Prior) -> None:
    weights = np.asarray(expected_pairing_weights(prior))
    lags = np.flatnonzero(weights[1:] > _SMALLEST_SHOWN * weights[1:].max(initial=0)) + 1
    if len(lags):
        drawing.steps(
            axes, np.arange(1, lags[-1] + 1), weights[1 : lags[-1] + 1], color=drawing.ACCENT
        )
    axes.set(xlabel="lag", ylim=(0, 1.1 * weights[1:].max(initial=0) or 1))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    _title(axes, "Partner of the last observation")


def _changes(axes: Axes, prior: Prior) -> None:
    curves = {"new run": change_probability(prior), "new cluster": opening_probability(prior)}
    for (label, curve), colour in zip(curves.items(), (drawing.ACCENT, "tab:orange"), strict=True):
        floored = np.maximum(np.asarray(curve), _SMALLEST_SHOWN / 10)
        drawing.steps(axes, np.arange(prior.length), floored, color=colour, label=label)
    axes.set(xlabel="position", yscale="log")
    axes.set_ylim(max(floored.min() / 3, _SMALLEST_SHOWN), 1.5)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    axes.legend(frameon=False)
    _title(axes, f"Changes: mean run {float(expected_run_length(prior)):,.1f}")


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize="medium")
