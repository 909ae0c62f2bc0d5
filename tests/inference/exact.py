"""Posteriors of short sequences by enumeration and quadrature, written without the package.

Arrays have an optional leading axis over a grid of hyperparameters, with equal prior weights.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size
from scipy import special, stats

from tests import enumeration


class Exact(NamedTuple):
    """The law of the partition, the weight of each hyperparameter, and the mean level."""

    law: dict
    hyper: np.ndarray
    level: np.ndarray
    log_evidence: float


def quantiles(distribution, count=400):
    """Equally weighted nodes for a SciPy distribution."""
    return distribution.ppf((np.arange(count) + 0.5) / count)


def product(*axes):
    return [part.ravel() for part in np.meshgrid(*axes, indexing="ij")]


def scattered(*distributions, count=2048):
    """Equally weighted nodes for more hyperparameters than a grid can hold."""
    points = stats.qmc.Sobol(len(distributions), seed=0).random(count).T
    return [one.ppf(row) for one, row in zip(distributions, points, strict=True)]


def partition_priors(n, *parameters, log_prior=enumeration.log_prior):
    """{partition: probability for each hyperparameter}; parameters broadcast to (grid, n)."""
    grids = np.broadcast_arrays(*(np.atleast_2d(part) * np.ones(n) for part in parameters))
    shortcuts = [np.any(p) for p in parameters[2 if log_prior is enumeration.log_prior else 1 :]]
    law = defaultdict(float)
    for labels in enumeration.all_labels(n, *shortcuts):
        law[enumeration.partition(labels)] += np.exp(log_prior(labels, *grids))
    return dict(law)


def posterior(priors, table, nodes, log_weights=None):
    """Integrate the atoms over ``nodes``; ``table[..., i, g]`` is y[i]'s log density at node g."""
    table = table if table.ndim == 3 else table[None]
    log_weights = -np.log(table.shape[-1]) if log_weights is None else log_weights
    log_joint, levels = [], []
    for ids, prior in priors.items():
        members = np.arange(max(ids) + 1)[:, None] == np.array(ids)
        clusters = np.stack([table[:, inside].sum(1) + log_weights for inside in members])
        log_joint.append(np.log(prior) + special.logsumexp(clusters, -1).sum(0))
        means = (special.softmax(clusters, -1) * nodes).sum(-1)
        levels.append(np.broadcast_to(means[list(ids)], (len(ids), len(log_joint[-1]))))
    joint = special.softmax(log_joint)
    law = dict(zip(priors, joint.sum(1), strict=True))
    level = np.einsum("ph,pih->i", joint, np.array(levels))
    return Exact(law, joint.sum(0), level, special.logsumexp(log_joint) - np.log(joint.shape[1]))


def assert_mean(draws, expected):
    """Within four standard errors, which must themselves be small beside the spread."""
    draws = np.asarray(draws, float)
    size = np.minimum(effective_sample_size(draws[None]), len(draws))
    assert np.all(size > 400), size
    error = draws.std(0) / np.sqrt(size)
    assert np.all(np.abs(draws.mean(0) - expected) < 4 * error), (draws.mean(0), expected, error)


def assert_law(draws, law):
    """Each outcome that is not rare has its frequency, and the rare ones have little in all."""
    common = [outcome for outcome, chance in law.items() if 0.01 < chance < 0.99]
    assert len(common) > 1
    hits = (np.asarray(draws)[:, None] == np.array(common)).all(-1)
    assert_mean(hits, np.array([law[outcome] for outcome in common]))
    assert enumeration.total_variation(draws, law) < 0.04


def assert_matches(draws, exact, name="mu", level=None, **hyperparameters):
    assert_law(draws[f"{name}_cluster"], exact.law)
    assert_mean(draws[name] if level is None else level, exact.level)
    for site, grid in hyperparameters.items():
        assert_mean(draws[site], exact.hyper @ grid)


def shared_priors(*sequences):
    """{partition of all observations: probability}, from each sequence's `partition_priors`."""
    law = defaultdict(float)
    for own in itertools.product(*sequences):
        chance = math.prod(priors[ids] for priors, ids in zip(sequences, own, strict=True))
        firsts = np.cumsum([0, *(max(ids) + 1 for ids in own)])
        trees = np.concatenate(
            [first + np.array(ids) for first, ids in zip(firsts[:-1], own, strict=True)]
        )
        # Each tree copies any earlier tree's atom, or takes a new one, all with equal chance.
        for copied in enumeration.all_labels(firsts[-1]):
            seats = np.array(enumeration.partition(copied))
            law[tuple(seats[trees].tolist())] += chance / math.factorial(firsts[-1])
    return dict(law)


def gaussian_posterior(priors, y, loading, noise, parts):
    """The posterior when `y = loading @ mu + Normal(0, noise)`, and atoms are mixtures of Normals.

    `noise` has an axis of hyperparameters, and `parts` are (weight, loc, scale).
    """
    log_joint, levels, owners = [], [], []
    for ids, prior in priors.items():
        for chosen in itertools.product(parts, repeat=max(ids) + 1):
            weight, loc, scale = np.array(chosen).T
            between = np.equal.outer(ids, ids) * scale[list(ids)] ** 2 @ loading.T
            total, gap = loading @ between + noise, y - loading @ loc[list(ids)]
            solved = np.linalg.solve(total, gap)
            misfit = solved @ gap + np.linalg.slogdet(total)[1]
            log_joint.append(np.log(prior * weight.prod()) - misfit / 2)
            levels.append(loc[list(ids)] + solved @ between.T)
            owners.append(ids)
    joint, law = special.softmax(log_joint), defaultdict(float)
    for ids, row in zip(owners, joint, strict=True):
        law[ids] += row.sum()
    level = np.einsum("ph,phi->i", joint, np.array(levels))
    return Exact(dict(law), joint.sum(0), level, special.logsumexp(log_joint))
