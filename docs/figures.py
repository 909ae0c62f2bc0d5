"""Draw the pictures of process.md: python docs/figures.py"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

from numpyro_betagos import BetaGOS, cluster_ids

IMAGES = Path(__file__).parent / "images"
COLOURS = np.array(plt.color_sequences["tab10"])


def walks():
    labels, atoms = np.array([0, 0, 1, 3, 3, 4, 2, 6, 8, 8]), np.array([0.0, 2.0, -1.2])
    cluster, index = np.asarray(cluster_ids(labels)), np.arange(len(labels))
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 3.6), sharex=True, layout="constrained")
    top.scatter(index, 0 * index, 400, COLOURS[cluster], zorder=2)
    for j, partner in enumerate(labels):
        top.text(j, 0, j, color="white", ha="center", va="center")
        if partner == j:
            top.text(j, -0.4, "opens", ha="center", va="top")
        else:
            bend = f"arc3,rad={0.9 / (j - partner) ** 0.7}"
            arrow = {"arrowstyle": "->", "connectionstyle": bend, "shrinkA": 11, "shrinkB": 11}
            top.annotate("", (partner, 0), (j, 0), arrowprops=arrow)
    top.set(ylim=(-0.8, 1.3), title="Each observation points to its partner, or opens a cluster")
    top.axis("off")
    bottom.hlines(atoms[cluster], index - 0.45, index + 0.45, COLOURS[cluster], linewidth=3)
    bottom.plot(np.random.default_rng(1).normal(atoms[cluster], 0.35), "k.")
    bottom.set(title="Each cluster has one atom, around which its values scatter")
    bottom.set(xticks=index, yticks=[], xlabel="position")
    figure.savefig(IMAGES / "process.png", dpi=90)


def priors(n=300):
    shown = {
        "Short memory": BetaGOS(5.0, 1.0, n),
        "Long memory": BetaGOS.long_memory(n, 2.0),
        "Short memory with innovation": BetaGOS(0.1, 1.0, n, innovation=0.02),
        "Long memory with persistence": BetaGOS.long_memory(n, 30.0, persistence=0.95),
    }
    figure, axes = plt.subplots(2, 2, figsize=(8, 3.6), sharex=True, layout="constrained")
    for panel, (title, prior) in zip(axes.flat, shown.items(), strict=True):
        cluster = np.asarray(cluster_ids(prior.sample(jax.random.key(0))))
        panel.scatter(np.arange(n), cluster, 30, COLOURS[cluster % len(COLOURS)], marker="|")
        panel.set(title=title, yticks=[], ylabel="cluster")
    figure.supxlabel("position", size="medium")
    figure.savefig(IMAGES / "priors.png", dpi=90)


if __name__ == "__main__":
    walks()
    priors()
