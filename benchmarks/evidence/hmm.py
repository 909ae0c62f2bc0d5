"""The one-step log score beside a Gaussian hidden Markov model whose size BIC chooses.

Each method is fitted to the first half of a series, and scores the second half without a refit.
"""

import logging

import numpy as np
from hmmlearn.hmm import GaussianHMM
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from benchmarks.chains import header, show
from benchmarks.series.real import cases
from numpyro_betagos import held_out, segment

MOST_STATES, STARTS, LENGTH = 8, 2, 2000


def hidden_markov(y, known):
    """Return the mean score and the number of states. BIC also chooses to tie the variances."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    y = y[:, None]
    with threadpool_limits(1):
        models = [
            by_em(y[:known], states, variances, seed)
            for states in range(1, MOST_STATES + 1)
            for variances in ("diag", "tied")
            for seed in range(STARTS)
        ]
    best = min(models, key=lambda model: model.bic(y[:known]))
    return (best.score(y) - best.score(y[:known])) / (len(y) - known), best.n_components


def by_em(y, states, variances, seed):
    """Start from k-means. A small prior keeps transitions that were not seen possible."""
    options = {"transmat_prior": 1 + 0.5 / states, "n_iter": 100, "init_params": "s"}
    model = GaussianHMM(states, variances, random_state=seed, **options)
    groups = KMeans(states, n_init=1, random_state=seed).fit(y)
    model.means_, model.transmat_ = groups.cluster_centers_, 0.8 * np.eye(states) + 0.2 / states
    model.covars_ = np.full((states if variances == "diag" else 1, 1), groups.inertia_ / len(y))
    return model.fit(y)


def heavy_tailed(n, seed):
    """Runs of Pareto lengths, at least 3 with index 1.2, among four levels under noise of 0.5."""
    rng = np.random.default_rng(seed)
    lengths = np.minimum(3 * (1 + rng.pareto(1.2, n)), n).astype(int)
    state = np.cumsum(rng.integers(1, 4, n)) % 4
    return rng.normal(rng.normal(0, 2, 4)[state].repeat(lengths)[:n], 0.5)


def study(options):
    series = {f"Simulated {s}": heavy_tailed(LENGTH, s) for s in range(1 if options.quick else 4)}
    if options.data:
        real = list(cases(options.data, "ion_channel"))[: 1 if options.quick else None]
        series = {name: case.y.to_numpy(float)[:LENGTH] for name, case in real} | series
    header("Series", "HMM", "Its states", "segment", "Less the HMM")
    for name, y in series.items():
        y = y[:400] if options.quick else y
        known = len(y) // 2
        theirs, states = hidden_markov(y, known)
        result = segment(
            y[:known], num_warmup=100, num_samples=100, num_chains=1, progress_bar=False
        )
        ours = held_out(result, y, num_draws=8).mean()
        show(name, f"{theirs:.3f}", states, f"{ours:.3f}", f"{ours - theirs:+.3f}")
