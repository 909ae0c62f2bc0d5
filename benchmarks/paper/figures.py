"""Figures 1 and 2 of the paper."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.design import LONG
from benchmarks.paper.report import match

SHOWN = 300


def cluster_histograms(results):
    """Figure 1: the posterior of the cluster count on the mixture, pooled over replicates."""
    chosen = [(cell, scores) for cell, scores in results if (cell.table, cell.tau) == (2, 0.25)]
    figure = Figure((9, 2.6), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for axes, (cell, scores) in zip(panels, chosen, strict=True):
        counts = np.bincount(scores["count_draws"].ravel())
        axes.bar(np.arange(len(counts)), counts / counts.sum())
        axes.set(title=cell.method, xlabel="number of clusters", xticks=range(1, 11))
        axes.set_xlim(0.5, 10.5)
    panels[0].set_ylabel("posterior probability")
    return figure


def segmentations(results, seed):
    """Figure 2: the true states beside two estimates, on the first two data sets at τ = 0.5."""
    chosen = {cell.method: (cell, scores) for cell, scores in results if cell[:3:2] == (3, 0.5)}
    simulated = chosen[LONG][0].simulate(2, seed)
    figure = Figure((10, 4.4), layout="constrained")
    rows = figure.subplots(2, 3, sharex=True)
    for replicate, (prior, (left, *right)) in enumerate(
        zip(("Beta(1, 1)", LONG), rows, strict=True)
    ):
        y, state, level = (values[replicate] for values in simulated)
        left.plot(y[:SHOWN], ".", markersize=2, color="0.5")
        left.step(range(SHOWN), level[:SHOWN], "k", where="mid", linewidth=0.8)
        left.set(title="Data and true level", ylabel="y")
        for axes, method in zip(right, (prior, "HMM 4"), strict=True):
            scores = chosen[method][1]
            found = match(scores["partition"][replicate], state)
            axes.step(range(SHOWN), state[:SHOWN], "k", where="mid", linewidth=0.8)
            axes.plot(found[:SHOWN], ".", markersize=3, color="tab:red")
            axes.set_yticks(range(-1, 4), ["other", *"1234"])
            axes.set_title(f"{method}: accuracy {scores['accuracy'][replicate]:.2f}")
            axes.set(ylabel="state", ylim=(-1.3, 3.3))
    for axes in rows[-1]:
        axes.set_xlabel("position")
    return figure
