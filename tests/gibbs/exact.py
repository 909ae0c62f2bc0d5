"""Checks that a move leaves an enumerated law of label vectors unchanged."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from numpyro_betagos.process.weights import Weights
from tests import enumeration


def weights_from(probs):
    return Weights(jnp.log(jnp.asarray(probs)), jnp.log1p(-jnp.asarray(probs)))


def label_law(probs, innovation, log_evidence, cap):
    """All label vectors with at most `cap` clusters, and their posterior probabilities."""
    states = enumeration.all_labels(len(probs), innovation > 0)
    partitions = [enumeration.partition(labels) for labels in states]
    evidence = {ids: log_evidence(ids) if max(ids) < cap else -np.inf for ids in set(partitions)}
    prior = [enumeration.log_prior_given_weights(labels, probs, innovation) for labels in states]
    return states, special.softmax(np.add(prior, [evidence[ids] for ids in partitions]))


def p_value(draws, states, probabilities):
    """A chi-squared test of independent draws, with the rare states pooled."""
    radix = (states.shape[1] + 1) ** np.arange(states.shape[1])
    codes, drawn = (states + 1) @ radix, (np.asarray(draws) + 1) @ radix
    order = np.argsort(codes)
    index = order[np.searchsorted(codes[order], drawn) % len(codes)]
    if (codes[index] != drawn).any() or (probabilities[index] == 0).any():
        return 0.0
    seen, expected = np.bincount(index, minlength=len(codes)), probabilities * len(drawn)
    common = expected >= 10
    seen = np.append(seen[common], seen[~common].sum())
    expected = np.append(expected[common], expected[~common].sum())
    return stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue


def exact_draws(states, probabilities, count=40_000):
    """Keys, and independent draws from the law."""
    chosen = np.random.default_rng(0).choice(len(states), count, p=probabilities)
    return jax.random.split(jax.random.key(1), count), jnp.asarray(states[chosen])


def assert_invariant(before, after, states, probabilities, least_moved=0.1):
    assert (np.asarray(before) != np.asarray(after)).any(-1).mean() > least_moved
    assert p_value(after, states, probabilities) > 1e-3
