"""Posteriors of short sequences by enumeration and quadrature, written without the package.

Arrays have an optional leading axis over a grid of hyperparameters, with equal prior weights.
"""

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
