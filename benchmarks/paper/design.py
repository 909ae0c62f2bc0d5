"""The cells of the paper's Tables 1 to 3, with its means and standard deviations."""

import zlib
from typing import NamedTuple

import numpy as np

from benchmarks.paper import data

LONG, DIRICHLET, TUNED_HMM = "Beta(n, 1)", "DP(1)", "HMM 4 tuned"
PERSISTENT, HSMM = "Beta(n, 1) with persistence", "HSMM 4 tuned"
MEASURES = {
    "accuracy": "Accuracy",
    "clusters": "Clusters",
    "bias": "Predictive bias",
    "tau": "Noise sd",
}


class Cell(NamedTuple):
    """One method on one kind of data. `paper` maps a measure to its mean and sd."""

    table: int
    source: str
    tau: float
    method: str
    paper: dict

    @property
    def scenario(self):
        return f"{self.source}, τ = {self.tau}"

    @property
    def is_hmm(self):
        return self.method.startswith(("HMM", "HSMM"))

    @property
    def num_fitted(self):
        """Tables 1 and 2 hold out observation 101."""
        return 1_000 if self.table == 3 else 100

    def simulate(self, replicates, seed):
        """Stack the data sets. Every method of a scenario gets the same ones."""
        stream = zlib.crc32(self.scenario.encode())
        draw = _SOURCES[self.source]
        sets = [draw(np.random.default_rng([seed, stream, i]), self.tau) for i in range(replicates)]
        return data.Simulated(*map(np.stack, zip(*sets, strict=True)))


_SOURCES = {
    LONG: lambda rng, tau: data.beta_gos(rng, None, tau),
    "Beta(3, 1)": lambda rng, tau: data.beta_gos(rng, 3.0, tau),
    "Mixture": data.mixture,
    "Semi-Markov": data.semi_markov,
}


def _cell(table, source, tau, method, *reported):
    return Cell(table, source, tau, method, dict(zip(MEASURES, reported, strict=False)))


CELLS = [
    _cell(1, LONG, 0.25, LONG, (0.97, 0.06), (4.30, 2.67), (4.13, 7.18)),
    _cell(1, LONG, 0.25, DIRICHLET, (0.96, 0.08), (4.51, 2.62), (4.34, 7.27)),
    _cell(1, "Beta(3, 1)", 0.25, LONG, (0.99, 0.01), (3.61, 1.49), (0.67, 2.61)),
    _cell(1, "Beta(3, 1)", 0.25, DIRICHLET, (0.99, 0.02), (3.96, 1.72), (1.29, 3.93)),
    _cell(2, "Mixture", 0.25, LONG, (0.94, 0.09), (4.95, 0.97), (8.86, 9.02), (0.25, 0.01)),
    _cell(2, "Mixture", 0.25, "Beta(1, 1)", (0.93, 0.09), (4.71, 0.76), (8.73, 9.02), (0.25, 0.01)),
    _cell(2, "Mixture", 0.25, DIRICHLET, (0.93, 0.09), (5.52, 1.48), (8.84, 8.99), (0.27, 0.05)),
    _cell(2, "Mixture", 0.5, LONG, (0.86, 0.11), (4.70, 1.32), (8.53, 8.61), (0.56, 0.68)),
    _cell(2, "Mixture", 0.5, "Beta(1, 1)", (0.84, 0.12), (4.19, 0.99), (8.39, 8.37), (0.69, 1.19)),
    _cell(2, "Mixture", 0.5, DIRICHLET, (0.85, 0.13), (5.28, 1.90), (8.55, 8.61), (0.62, 0.19)),
    _cell(3, "Semi-Markov", 0.25, LONG, (0.95, 0.10), (3.89, 0.53)),
    _cell(3, "Semi-Markov", 0.25, "Beta(5, 1)", (0.97, 0.07), (4.04, 0.59)),
    _cell(3, "Semi-Markov", 0.25, "Beta(1, 1)", (0.96, 0.08), (4.09, 0.63)),
    _cell(3, "Semi-Markov", 0.25, PERSISTENT),
    _cell(3, "Semi-Markov", 0.25, "HMM 3", (0.72, 0.09), (2.98, 0.13)),
    _cell(3, "Semi-Markov", 0.25, "HMM 4", (0.84, 0.13), (3.94, 0.29)),
    _cell(3, "Semi-Markov", 0.25, "HMM 5", (0.90, 0.13), (4.87, 0.55)),
    _cell(3, "Semi-Markov", 0.25, TUNED_HMM),
    _cell(3, "Semi-Markov", 0.25, HSMM),
    _cell(3, "Semi-Markov", 0.5, LONG, (0.86, 0.14), (3.69, 0.81)),
    _cell(3, "Semi-Markov", 0.5, "Beta(5, 1)", (0.90, 0.12), (3.89, 0.96)),
    _cell(3, "Semi-Markov", 0.5, "Beta(1, 1)", (0.90, 0.12), (4.06, 0.97)),
    _cell(3, "Semi-Markov", 0.5, PERSISTENT),
    _cell(3, "Semi-Markov", 0.5, "HMM 3", (0.71, 0.11), (2.99, 0.12)),
    _cell(3, "Semi-Markov", 0.5, "HMM 4", (0.83, 0.12), (3.96, 0.25)),
    _cell(3, "Semi-Markov", 0.5, "HMM 5", (0.88, 0.13), (4.90, 0.48)),
    _cell(3, "Semi-Markov", 0.5, TUNED_HMM),
    _cell(3, "Semi-Markov", 0.5, HSMM),
]
TRUE_CLUSTERS = {LONG: (5.24, 3.88), "Beta(3, 1)": (4.14, 1.81)}
