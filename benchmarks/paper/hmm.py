"""The hidden Markov columns of Table 3."""

import logging

import numpy as np
from hmmlearn.hmm import GaussianHMM
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits


def fit_hmm(y, states, seed, tuned=False):
    """The Viterbi path of each row of `y`, after one run of EM.

    hmmlearn starts every state at the variance of the whole data, and often ends at a poor local
    optimum. A `tuned` fit starts at the variance within k-means groups, with sticky transitions.
    """
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    # Threads cost more than they gain on a thousand numbers.
    with threadpool_limits(1):
        paths = [_decode(row, states, seed + i, tuned) for i, row in enumerate(y[..., None])]
    return {"partition": np.array(paths), "clusters": np.array([len(set(path)) for path in paths])}


def _decode(row, states, seed, tuned):
    def run(implementation):
        model = GaussianHMM(states, n_iter=100, random_state=seed, implementation=implementation)
        if tuned:
            groups = KMeans(states, n_init=3, random_state=seed).fit(row)
            model.init_params, model.means_ = "s", groups.cluster_centers_
            model.covars_ = np.full((states, 1), groups.inertia_ / len(row))
            model.transmat_ = 0.8 * np.eye(states) + 0.2 / states
        return model.fit(row).predict(row)

    try:
        return run("scaling")
    except ValueError:  # The faster recursion underflows when a state is left empty.
        return run("log")
