"""Probe-level calls by other methods: -1 for a loss, 0 for neutral and 1 for a gain."""

from collections import defaultdict

import numpy as np
import pandas as pd

from benchmarks.copynumber.dnacopy import run_dnacopy
from numpyro_betagos.copynumber.calling.point_segments import NoiseScales, Tolerance, simplify
from numpyro_betagos.fitting.data import neighbour_noise

THRESHOLD = 0.15  # For a method that makes no calls of its own.
TOLERANCE = Tolerance(12, 0.7, 0.05)  # A peer has no estimate of the waves, so it needs more.
SIGNS = {"loss": -1, "neutral": 0, "gain": 1, "amplification": 1}


def signs(levels):
    """The direction of the levels that lie beyond the threshold."""
    return np.sign(levels).astype(int) * (np.abs(levels) > THRESHOLD)


def simplified_edges(sizes, levels, values, tolerance=TOLERANCE):
    """Merge a peer's segments of one chromosome by the rule that merges ours."""
    noise = np.median(neighbour_noise(values, np.ones(len(values)))) if len(values) > 1 else 0.0
    return simplify(
        sizes, levels, NoiseScales(max(noise, 1e-6)), tolerance, np.array([0, len(values)])
    )


def dnacopy_calls(table):
    """DNAcopy's calls by name: as it is, and with each kind of help that our caller has.

    It makes no calls, so its segment means are thresholded around each sample's median. The rows
    of each chromosome must be in order of position.
    """
    levels, values = defaultdict(lambda: np.empty(len(table))), table["log2"].to_numpy()
    for name, smooth in {"DNAcopy": False, "DNAcopy, smoothed": True}.items():
        segments = run_dnacopy(table, smooth=smooth).segments.groupby(["ID", "chrom"])
        for key, rows in table.groupby(["sample", "chrom"]).indices.items():
            sizes, means = (segments.get_group(key)[x].to_numpy() for x in ("num.mark", "seg.mean"))
            levels[name][rows] = own = np.repeat(means, sizes)
            edges = simplified_edges(sizes, means, values[rows])
            merged = np.add.reduceat(own, edges[:-1]) / np.diff(edges)
            levels[f"{name}, simplified"][rows] = np.repeat(merged, np.diff(edges))
    levels = pd.DataFrame(levels)
    centred = levels - levels.groupby(table["sample"].to_numpy()).transform("median")
    return {name: signs(level.to_numpy()) for name, level in centred.items()}


def hmm_calls(table):
    """Fit a Gaussian HMM to each sample by EM, from loss, neutral and gain states; then Viterbi."""
    from hmmlearn.hmm import GaussianHMM

    calls = np.empty(len(table), int)
    for rows in table.groupby("sample").indices.values():
        sample = table.iloc[rows]
        y = sample[["log2"]].to_numpy()
        lengths = sample.groupby("chrom", sort=False).size().to_numpy()
        model = GaussianHMM(3, n_iter=100, init_params="", implementation="scaling")
        model.startprob_ = np.array([0.1, 0.8, 0.1])
        model.transmat_ = 0.97 * np.eye(3) + 0.01
        model.means_ = np.array([[-0.6], [0.0], [0.5]])
        model.covars_ = np.full((3, 1), y.var())
        states = model.fit(y, lengths).predict(y, lengths)
        calls[rows] = np.argsort(np.argsort(model.means_[:, 0]))[states] - 1
    return calls
