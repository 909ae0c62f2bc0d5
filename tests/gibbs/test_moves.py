"""Each move, applied to exact posterior draws, must return exact posterior draws."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from numpyro_betagos.gibbs import choice, cuts, sweep
from numpyro_betagos.gibbs.evidence import Evidence, NormalBase, standardise
from numpyro_betagos.gibbs.normal import relink_normal
from numpyro_betagos.gibbs.recut import recut
from numpyro_betagos.gibbs.table import relink_table
from tests import enumeration
from tests.gibbs.exact import assert_invariant, exact_draws, label_law, weights_from

Y = np.array([0.3, 1.1, np.nan, 2.2, 1.9, 0.1])
NOISE = np.array([0.5, 0.7, 1.0, 0.4, 0.6, 0.5])
BASE = NormalBase(0.8, 1.5)
SHORT = np.array([0.3, 0.1, 0.5, 0.2, 0.4, 0.3])
LONG = np.array([0.5, 0.7, 0.75, 0.9, 0.8, 0.85])
PRIORS = [(SHORT, 0.0), (SHORT, 0.2), (LONG, 0.0), (LONG, 0.05)]
PADDING = 3


def normal_law(probs, innovation, cap):
    evidence = partial(enumeration.normal_log_evidence, y=Y, noise=NOISE, loc=0.8, scale=1.5)
    return label_law(probs, innovation, evidence, cap)


def batched(move, cap):
    """The move for many states, on a sequence that is padded with misleading data."""

    def one(key, labels, probs, innovation):
        labels = jnp.concatenate([labels, jnp.arange(5, 5 + PADDING)])
        precision = np.where(np.isnan(Y), 0, NOISE**-2)
        evidence = Evidence(np.append(Y, [9.0] * PADDING), np.append(precision, [50.0] * PADDING))
        weights = weights_from(jnp.append(probs, jnp.full(PADDING, 0.5)))
        given = (weights, innovation, standardise(evidence, BASE, 6))
        return move(key, labels, *given, max_clusters=cap, length=6)

    return jax.jit(
        lambda keys, labels, *prior: jax.lax.map(lambda a: one(*a, *prior), (keys, labels))
    )


def check(move, probs, innovation, cap, least_moved=0.1):
    law = normal_law(probs, innovation, cap)
    keys, before = exact_draws(*law)
    after = move(keys, before, probs, innovation)
    assert (after[:, 6:] == np.arange(5, 5 + PADDING)).all()
    assert_invariant(before, after[:, :6], *law, least_moved)


@pytest.mark.parametrize("cap", [2, 6])
def test_the_sweep_is_exact(cap):
    move = batched(relink_normal, cap)
    for probs, innovation in PRIORS:
        check(move, probs, innovation, cap)


@pytest.mark.parametrize("choose", [choice.choose_in_turn, choice.choose_at_once])
def test_the_sweep_is_exact_when_clusters_retire_early(monkeypatch, choose):
    monkeypatch.setattr(sweep, "_LEAST_MARGIN", 0.05)
    monkeypatch.setattr(sweep, "choose_in_turn", choose)
    move = batched(relink_normal, 4)
    check(move, SHORT, 0.2, 4)
    check(move, np.full(6, 0.6), 0.4, 4)  # Links into retired clusters are common here.


@pytest.mark.parametrize(
    ("cap", "choose"), [(2, choice.choose_at_once), (6, choice.choose_in_turn)]
)
def test_recutting_is_exact(monkeypatch, cap, choose):
    monkeypatch.setattr(cuts, "choose_in_turn", choose)

    def labels_only(*arguments, **options):
        return recut(*arguments, **options)[0]

    move = batched(labels_only, cap)
    for probs, innovation in PRIORS:
        check(move, probs, innovation, cap, least_moved=0.002)


@pytest.mark.parametrize("width", [2, 4])
def test_the_table_sweep_is_exact(width):
    """Atoms take one of three values. Unused ones come from another law than the base."""
    rng = np.random.default_rng(3)
    likelihood = rng.normal(size=(5, 3))
    likelihood[1, 0] = -np.inf
    base, spare = np.log([0.2, 0.3, 0.5]), np.log([0.5, 0.4, 0.1])

    def by_atom(ids, k):
        return base + likelihood[np.array(ids) == k].sum(0)

    def log_evidence(ids):
        return sum(special.logsumexp(by_atom(ids, k)) for k in set(ids))

    @jax.jit
    @partial(jax.vmap, in_axes=(0, 0, 0, None, None))
    def move(key, labels, atom_law, probs, innovation):
        atoms_key, key = jax.random.split(key)
        atoms = jax.random.categorical(atoms_key, atom_law)
        table, log_open = jnp.asarray(likelihood)[:, atoms], jnp.asarray(base - spare)[atoms]
        labels, column = relink_table(key, labels, weights_from(probs), innovation, table, log_open)
        return labels, atoms[column]

    for probs, innovation in [(SHORT[:5], 0.2), (LONG[:5], 0.0)]:
        law = label_law(probs, innovation, log_evidence, width)
        keys, before = exact_draws(*law)
        states, index = np.unique(before, axis=0, return_inverse=True)
        partitions = map(enumeration.partition, states)
        laws = [[by_atom(p, k) if k in p else spare for k in range(width)] for p in partitions]
        atom_law = np.array(laws)[index]
        after, atoms = move(keys, before, atom_law, probs, innovation)
        assert_invariant(before, after, *law)
        first_atom = special.softmax(atom_law[:, 0], axis=-1).mean(0)
        np.testing.assert_allclose(np.bincount(atoms[:, 0]) / len(atoms), first_atom, atol=0.01)
