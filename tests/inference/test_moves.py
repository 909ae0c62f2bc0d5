"""The moves that the kernel adds to the sweep, each alone: exact draws must stay exact."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from numpyro_betagos.gibbs.adopt import adopt
from numpyro_betagos.gibbs.shift import shift_starts
from numpyro_betagos.gibbs.slices import UNIFORMS_PER_COORDINATE, slice_step
from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.paths.offers import Anchors, offer_atoms
from numpyro_betagos.process.weights import Weights
from tests import enumeration
from tests.inference.running import quickly

N, WIDTH, DRAWS = 5, 3, 100_000
RNG = np.random.default_rng(0)
PASSING, INNOVATION = RNG.uniform(0.3, 0.8, N + 1), RNG.uniform(0.05, 0.3, N + 1)
TABLE, LOG_OPEN = 0.6 * RNG.normal(size=(N + 1, WIDTH)), 0.5 * RNG.normal(size=WIDTH)
# Some atoms cannot have given some observations, as under a Uniform likelihood.
RULED_OUT = np.where(
    np.isin(np.arange(TABLE.size).reshape(TABLE.shape), [0, 7, 11]), -np.inf, TABLE
)


def law_of_labels_and_columns(table):
    log_weights = {}
    for labels in enumeration.all_labels(N, innovation=True):
        ids = np.array(enumeration.partition(labels))
        prior = enumeration.log_prior_given_weights(labels, PASSING[:N], INNOVATION[:N])
        for columns in map(np.array, itertools.permutations(range(WIDTH), len(set(ids)))):
            opening = LOG_OPEN[columns].sum() - np.log(special.perm(WIDTH, len(columns)))
            fit = table[np.arange(N), columns[ids]].sum()
            if fit == -np.inf:
                continue
            # One position of padding follows.
            log_weights[*labels, N - 1, *columns[ids], columns[ids[-1]]] = prior + opening + fit
    return enumeration.normalised(log_weights)


def shifted(table, *arguments):
    return shift_starts(*arguments, lambda k: jnp.asarray(table)[jnp.arange(N + 1), k], length=N)


def adopted(table, *arguments):
    return adopt(*arguments, jnp.asarray(table), jnp.asarray(LOG_OPEN), length=N)


@pytest.mark.parametrize("move", [shifted, adopted])
@pytest.mark.parametrize("table", [TABLE, RULED_OUT], ids=["finite", "ruled out"])
def test_a_move_keeps_the_law_of_labels_and_columns(move, table):
    law = law_of_labels_and_columns(table)
    states, chances = np.array(list(law), np.int32), np.array(list(law.values()))
    before = states[np.random.default_rng(1).choice(len(law), DRAWS, p=chances)]
    weights = Weights(jnp.log(PASSING), jnp.log1p(-PASSING))

    def apply(key, state):
        return jnp.concatenate(move(table, key, *jnp.split(state, 2), weights, INNOVATION))

    after = np.asarray(quickly(jax.vmap(apply), jax.random.split(jax.random.key(0), DRAWS), before))
    assert (after != before).any(1).mean() > 0.2
    number = {state: k for k, state in enumerate(law)}
    counts = np.bincount([number[tuple(row)] for row in after.tolist()], minlength=len(law))
    assert stats.chisquare(counts, DRAWS * chances).pvalue > 1e-3


def test_slice_sampling_keeps_a_skewed_dependent_law_and_leaves_idle_vectors_alone():
    rng, size = np.random.default_rng(0), 20_000
    first = np.log(rng.gamma(2.0, size=size))
    before = jnp.stack([first, rng.normal(first)], 1)

    def log_density(x):
        return 2 * x[:, 0] - jnp.exp(x[:, 0]) - (x[:, 1] - x[:, 0]) ** 2 / 2

    uniform, active = rng.random((UNIFORMS_PER_COORDINATE, size, 2)), np.arange(size) > 0
    after = np.asarray(
        quickly(
            lambda u, x: slice_step(u, log_density, x, log_density(x), 4.0, active), uniform, before
        )
    )
    np.testing.assert_array_equal((after != before).all(1), active)
    assert stats.kstest(np.exp(after[:, 0]), stats.gamma(2).cdf).pvalue > 1e-3
    assert stats.kstest(after[:, 1] - after[:, 0], "norm").pvalue > 1e-3


def test_offers_crowd_near_the_anchors_but_their_weights_restore_the_base():
    size, space = 200_000, AtomSpace(dist.Gamma(2.0, 0.5))
    anchors = Anchors(jnp.log(jnp.array([[0.5], [9.0]])), jnp.array([0.1]))
    drawn = np.random.default_rng(0).gamma(2.0, 2.0, size).astype(np.float32)
    atoms, log_open = quickly(
        lambda key, drawn: offer_atoms(key, space, anchors, drawn, jnp.zeros(size, bool)),
        jax.random.key(0),
        drawn,
    )
    deciles = stats.gamma(2.0, scale=2.0).ppf(np.linspace(0, 1, 11))
    assert np.histogram(atoms, deciles)[0][0] > 0.2 * size
    weighted, _ = np.histogram(atoms, deciles, weights=np.exp(np.float64(log_open)))
    np.testing.assert_allclose(weighted / size, 0.1, atol=0.003)
