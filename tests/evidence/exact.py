"""The evidence of a short series by enumeration, with the atoms integrated numerically."""

from functools import cache

import numpy as np
from scipy import special

from tests import enumeration

ALPHA, BETA, INNOVATION, PERSISTENCE = 2.0, 1.0, 0.1, 0.3
SHORTCUTS = {"innovation": INNOVATION, "persistence": PERSISTENCE}


@cache
def partitions(n):
    return enumeration.partition_prior(n, ALPHA, BETA, INNOVATION, PERSISTENCE)


def log_joint(table):
    """Score each partition. `table` is `(..., atoms, n)` log likelihoods at draws from the base."""

    @cache
    def log_marginal(rows):
        return special.logsumexp(table[..., list(rows)].sum(-1), -1) - np.log(table.shape[-2])

    def log_density(ids):
        return sum(log_marginal(tuple(np.flatnonzero(np.equal(ids, k)))) for k in set(ids))

    law = partitions(table.shape[-1])
    return np.array([np.log(chance) + log_density(ids) for ids, chance in law.items()])


def log_predictive(table):
    """Return that of each observation. A first axis of the table is of draws of the parameters."""
    sizes = range(1, table.shape[-1] + 1)
    evidence = [special.logsumexp(log_joint(table[..., :size])) for size in sizes]
    return np.diff(evidence, prepend=np.log(table[..., 0, 0].size))


def quantiles(law, count):
    return law.ppf((np.arange(count) + 0.5) / count)
