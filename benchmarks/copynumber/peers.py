"""Probe-level calls by other methods: -1 for a loss, 0 for neutral and 1 for a gain."""

import numpy as np

from benchmarks.copynumber.dnacopy import run_dnacopy

SIGNS = {"loss": -1, "neutral": 0, "gain": 1, "amplification": 1}


def signs(levels, threshold):
    """The direction of the levels that lie beyond the threshold."""
    return np.sign(levels).astype(int) * (np.abs(levels) > threshold)


def dnacopy_calls(table, threshold):
    """Threshold DNAcopy's segment means around each sample's median, as DNAcopy makes no calls.

    The rows of each chromosome must be in order of position.
    """
    segments = run_dnacopy(table).segments.groupby(["ID", "chrom"])
    level = np.empty(len(table))
    for key, rows in table.groupby(["sample", "chrom"]).indices.items():
        own = segments.get_group(key)
        level[rows] = np.repeat(own["seg.mean"], own["num.mark"])
    median = table.assign(level=level).groupby("sample")["level"].transform("median")
    return signs(level - median.to_numpy(), threshold)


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
