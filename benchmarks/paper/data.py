"""The three data-generating processes of the paper's simulation study.

Each function draws one data set. They use NumPy alone, so they also check the package's own
account of the process.
"""

from typing import NamedTuple

import numpy as np

BASE_SCALE = 10.0
MIXTURE_WEIGHTS = (0.2, 0.35, 0.15, 0.1, 0.2)
NUM_STATES = 4
MEAN_DURATION = 15.0
OVERDISPERSION = 0.15


class Simulated(NamedTuple):
    """Observations, with the true cluster and level of each."""

    y: np.ndarray
    state: np.ndarray
    level: np.ndarray


def beta_gos(rng, alpha, tau, length=101):
    """A Beta-GOS sequence with `beta = 1`. An `alpha` of None is the paper's `alpha_n = n`."""
    passing = rng.beta(np.arange(1, length + 1) if alpha is None else alpha, 1, length)
    state = np.zeros(length, int)
    for i in range(1, length):
        stops = np.flatnonzero(rng.random(i) > passing[:i])
        state[i] = state[stops[-1]] if stops.size else state.max() + 1
    return _observe(rng, state, tau)


def mixture(rng, tau, length=101):
    """Independent draws from a mixture of five Normals."""
    return _observe(rng, rng.choice(len(MIXTURE_WEIGHTS), length, p=MIXTURE_WEIGHTS), tau)


def semi_markov(rng, tau, length=1000):
    """Four states, each left after a negative binomial time for one of the others at random.

    Durations have mean 15 and variance 15 x 1.15 = 17.25.
    """
    durations = rng.negative_binomial(
        MEAN_DURATION / OVERDISPERSION, 1 / (1 + OVERDISPERSION), length
    )
    visits = (
        rng.integers(NUM_STATES) + np.cumsum(rng.integers(1, NUM_STATES, length))
    ) % NUM_STATES
    return _observe(rng, np.repeat(visits, np.maximum(durations, 1))[:length], tau)


def _observe(rng, state, tau):
    level = rng.normal(0, BASE_SCALE, state.max() + 1)[state]
    return Simulated(rng.normal(level, tau), state, level)
