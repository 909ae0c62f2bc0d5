"""Exact laws of short sequences by brute force, written without the package."""

import itertools
from collections import Counter, defaultdict

import numpy as np
from scipy import special, stats


def all_labels(n, innovation=False, persistence=False):
    """Every label vector of length n, as an array (vectors, n)."""
    shortcuts = [-2] * bool(persistence) + [-1] * bool(innovation)
    choices = [[*(shortcuts if j else ()), *range(j + 1)] for j in range(n)]
    return np.array(list(itertools.product(*choices)))


def counts(labels):
    """(stops, passes), by taking each walk one step at a time."""
    stops, passes = np.zeros(len(labels)), np.zeros(len(labels))
    for j, label in enumerate(labels):
        if label < 0:
            continue
        for i in reversed(range(j)):
            if i == label:
                stops[i] += 1
                break
            passes[i] += 1
    return stops, passes


def _log_ways(labels, innovation, persistence):
    labels = np.asarray(labels)
    walks = 1 - np.add(innovation, persistence)
    chance = np.where(labels == -1, innovation, np.where(labels == -2, persistence, walks))
    return special.xlogy(1, chance[..., 1:]).sum(-1)


def log_prior(labels, alpha, beta, innovation=0.0, persistence=0.0):
    """Log probability of one label vector under Beta weights."""
    stops, passes = counts(labels)
    walks = special.betaln(alpha + passes, beta + stops) - special.betaln(alpha, beta)
    return walks.sum(-1) + _log_ways(labels, innovation, persistence)


def log_prior_given_weights(labels, weights, innovation=0.0, persistence=0.0):
    """Log probability of one label vector under fixed weights W."""
    stops, passes = counts(labels)
    walks = special.xlogy(passes, weights) + special.xlog1py(stops, -np.asarray(weights))
    return walks.sum(-1) + _log_ways(labels, innovation, persistence)


def partition(labels):
    """Cluster ids by first appearance, as a tuple."""
    ids = []
    for j, label in enumerate(labels):
        ids.append(
            max(ids, default=-1) + 1 if label in (j, -1) else ids[j - 1 if label == -2 else label]
        )
    return tuple(ids)


def partition_prior(n, alpha, beta, innovation=0.0, persistence=0.0):
    """{partition: prior probability} under Beta weights."""
    law = defaultdict(float)
    for labels in all_labels(n, np.any(innovation), np.any(persistence)):
        law[partition(labels)] += np.exp(log_prior(labels, alpha, beta, innovation, persistence))
    return dict(law)


def normal_log_evidence(ids, y, noise, loc, scale):
    """Log density of y given its clusters, with Normal atoms integrated out. NaN is missing."""
    ids, y = np.asarray(ids), np.asarray(y, float)
    seen = ~np.isnan(y)
    covariance = scale**2 * (ids[:, None] == ids) + np.diag(np.broadcast_to(noise, len(y)) ** 2)
    return stats.multivariate_normal.logpdf(
        y[seen], np.full(seen.sum(), loc), covariance[np.ix_(seen, seen)]
    )


def normalised(log_weights):
    """{state: probability} from {state: unnormalised log probability}."""
    return dict(zip(log_weights, special.softmax(list(log_weights.values())), strict=True))


def total_variation(draws, law):
    """Distance between the rows of draws (..., n) and {tuple: probability}."""
    rows = np.asarray(draws).reshape(-1, np.shape(draws)[-1])
    seen = Counter(map(tuple, rows.tolist()))
    return sum(abs(seen[state] / len(rows) - law.get(state, 0)) for state in {*seen, *law}) / 2
