"""Regimes that recur, from the draws of the exact pass, by importance sampling.

The pass draws which rows leave their runs, as if each opened a regime. Here each of its runs in
turn joins a regime or opens one, with its probability given those before, and the draw is weighted
by the sum of those probabilities. Under ``BetaGOS.long_memory`` the chances that a walk ends in
each run, or passes them all, are a Dirichlet draw with the runs' lengths and 1.

A row may also leave its run and walk back into its own regime. The pass would hardly ever draw
that, so where leaving is rare it is summed over instead, to first order in its chance.
"""

import numpy as np
from scipy import special

from numpyro_betagos.fitting.recording import Arrays
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE
from numpyro_betagos.segmenting.candidates import Candidate
from numpyro_betagos.segmenting.run_sums import RunningSums, log_evidence

_RARE = 0.05


def reweighted(
    rng: np.random.Generator, chosen: Candidate, is_start: np.ndarray, prior: np.ndarray, count: int
) -> tuple[Arrays, float]:
    """Return ``count`` draws of the labels and the novelty, and how many they are worth.

    Args:
        rng: The source of randomness.
        chosen: The model.
        is_start: Draws of the exact pass, shape ``(proposals, n)``.
        prior: The Beta law of the novelty.
        count: How many draws to take from those, by their weights.
    """
    design, (size, length) = chosen.design, is_start.shape
    running = RunningSums.of(design, chosen.rows, is_start)
    draw, start, end = running.runs(is_start)
    number = np.arange(len(draw)) - np.searchsorted(draw, draw)
    leaves = special.expit(chosen.log_odds)
    rare = np.where(leaves < _RARE, leaves / (1 - np.minimum(leaves, _RARE)), 0)
    rare_sum, rare_share = (
        np.append(0, np.cumsum(x)) for x in (rare, rare / np.arange(1, length + 1))
    )

    novelty, slots = (
        np.asarray(rng.beta(prior[0], prior[1], size)).clip(1e-12, 1 - 1e-12),
        np.arange(number.max() + 1),
    )
    sums = np.zeros((size, len(slots), *running.totals.shape[1:]))
    fits, mass, rows, last = np.zeros((4, size, len(slots)))
    beyond, log_weight, opened = rng.exponential(np.ones(size)), np.zeros(size), np.zeros(size, int)
    regime, link = np.zeros((2, len(draw)), np.int32)
    for j in slots:
        runs = np.flatnonzero(number == j)
        own, first, stop = draw[runs], running.places[start[runs]], running.places[end[runs]]
        new = (running.totals[end[runs]] - running.totals[start[runs]]).astype(float)
        alone, width = log_evidence(design, new), opened[own].max() + 1
        which, known = np.nonzero(slots[:width] < opened[own, None])
        joint = np.zeros((len(runs), width)) + alone[:, None]
        joint[which, known] = log_evidence(design, sums[own[which], known] + new[which])
        walks = (1 - novelty[own]) / (mass[own].sum(1) + beyond[own])
        chance, each = walks[:, None] * mass[own, :width], np.arange(len(runs))
        if j:
            chance[each, regime[runs - 1]] *= rare[first] == 0
        chance[each, opened[own]] = novelty[own] + walks * beyond[own]
        # The share of the rows so far that are in the regime, summed over the run's rare leavings.
        before = (first + 1)[:, None] - rows[own, :width]
        stays = (rare_sum[stop] - rare_sum[first + 1])[:, None]
        stays = stays - before * (rare_share[stop] - rare_share[first + 1])[:, None]
        with np.errstate(divide="ignore"):
            scores = np.log(chance) + joint - fits[own, :width] - alone[:, None]
        scores += (1 - novelty[own, None]) * stays
        log_weight[own] += special.logsumexp(scores, 1)
        k = regime[runs] = np.argmax(scores + rng.gumbel(size=scores.shape), 1)
        back = last[own, k].astype(int)
        link[runs] = np.where(k == opened[own], INNOVATION, back)
        opened[own] += k == opened[own]
        sums[own, k] += new
        mass[own, k] += rng.gamma(stop - first)
        rows[own, k] += stop - first
        fits[own, k], last[own, k] = joint[each, k], stop - 1

    weight = special.softmax(log_weight)
    kept = rng.permutation(
        np.searchsorted(weight.cumsum()[:-1], (np.arange(count) + rng.random()) / count)
    )
    pairing = np.full(is_start.shape, PERSISTENCE, np.int32)
    pairing[draw, running.places[start]], pairing[:, 0] = link, 0
    cluster = regime.repeat(running.places[end] - running.places[start]).reshape(is_start.shape)
    draws = {"cluster": cluster[kept], "pairing": pairing[kept], "novelty": novelty[kept]}
    return draws, float(1 / np.sum(weight**2))
