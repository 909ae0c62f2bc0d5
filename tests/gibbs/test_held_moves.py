"""Each move that holds the atoms: exact draws of labels and columns must stay exact."""

import itertools
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from numpyro_betagos.gibbs import atom_menus
from numpyro_betagos.gibbs.atom_menus import Menus
from numpyro_betagos.gibbs.cluster_prior import log_prior_terms
from numpyro_betagos.gibbs.iteration import in_order, iterate_table
from numpyro_betagos.gibbs.likelihoods import TableLikelihood
from numpyro_betagos.gibbs.moves import cluster_pairs, lone_members, menu_sweep, windows
from numpyro_betagos.gibbs.moves.cluster_pairs import redraw_pairs
from numpyro_betagos.gibbs.moves.menu_sweep import deal_with_spares
from numpyro_betagos.gibbs.moves.run_starts import shift_starts
from numpyro_betagos.gibbs.moves.split_merge import split_or_merge
from numpyro_betagos.gibbs.moves.table_sweep import table_sweep
from numpyro_betagos.process import parallel
from tests.gibbs import exact
from tests.gibbs.exact import PADDING, PAPERS, PERSISTING, N

WIDTH, SIZE = 3, N + PADDING
RNG = np.random.default_rng(0)
LOG_OPEN = 0.5 * RNG.normal(size=WIDTH)
# Indexed by position, the column before and the column there. Some atoms cannot have given some
# observations, as under a Uniform likelihood.
ALONE = np.broadcast_to(0.6 * RNG.normal(size=(SIZE, 1, WIDTH)), (SIZE, WIDTH, WIDTH)).copy()
ALONE[0, :, 0] = ALONE[3, :, 2] = -np.inf
COUPLED = ALONE + 0.7 * RNG.normal(size=ALONE.shape) * (np.arange(SIZE) > 0)[:, None, None]
COUPLED[2, 1, 1] = COUPLED[4, 0, 1] = -np.inf


@cache
def law(prior, is_coupled):
    """Each cluster has a column of its own, chosen in proportion to exp(LOG_OPEN)."""
    table, states, log_weights = COUPLED if is_coupled else ALONE, [], []
    for labels, ids, log_prior in zip(*exact.label_prior(prior), strict=True):
        for columns in map(np.array, itertools.permutations(range(WIDTH), max(ids) + 1)):
            column = columns[list(ids)]
            opening = LOG_OPEN[columns].sum() - np.log(special.perm(WIDTH, len(columns)))
            fit = table[np.arange(N), np.roll(column, 1), column].sum()
            states.append([*labels, *column])
            log_weights.append(log_prior + opening + fit)
    return np.array(states, np.int32), special.softmax(log_weights)


def check(move, table, least_moved=0.1, priors=(*PAPERS[1:], *PERSISTING), form="cpu"):
    @partial(exact.on_many, form=form)
    def apply(key, state, prior):
        labels, column = exact.padded(state[:N]), jnp.pad(state[N:], (0, PADDING), "edge")
        links = exact.links_of(prior, priors)
        labels, column = move(key, labels, column, links, jnp.asarray(table))
        is_padded = (labels == exact.padded(labels[:N])).all() & (column[N:] == column[N - 1]).all()
        return jnp.where(is_padded, jnp.append(labels[:N], column[:N]), 1)

    for prior in priors:
        exact.assert_invariant(apply, prior, *law(prior, table is COUPLED), least_moved, 60_000)


def used_first(move):
    """Put the columns of the clusters first, in order, and the others in a random order."""

    def reordered(key, labels, column, links, table):
        key, order_key = jax.random.split(key)
        first = jax.ops.segment_min(jnp.arange(SIZE), column, WIDTH)
        order = jnp.lexsort((jax.random.uniform(order_key, (WIDTH,)), first))
        cluster = in_order(labels, column, order).cluster
        own = table[:, order][:, :, order], jnp.asarray(LOG_OPEN)[order]
        labels, column = move(key, labels, cluster, links, *own)
        return labels, order[column]

    return reordered


def likelihood(table):
    return TableLikelihood(table[:, 0], jnp.asarray(LOG_OPEN))


def on_menus(table, dealt):
    options = dealt.options
    return table[
        jnp.arange(SIZE)[:, None, None], jnp.roll(options, 1, 0)[..., None], options[:, None]
    ]


def test_the_table_sweep():
    def move(key, labels, _, links, table, log_open):
        return table_sweep(key, labels, links, table[:, 0], log_open)

    check(used_first(move), ALONE)


def test_shifting_the_starts_of_runs():
    def move(key, labels, column, links, table):
        return shift_starts(key, labels, column, links, lambda k: table[jnp.arange(SIZE), 0, k])

    check(move, ALONE)


@pytest.mark.slow
def test_redrawing_lone_members(monkeypatch):
    monkeypatch.setattr(lone_members, "_ROUNDS", 20)

    def move(key, labels, column, links, table):
        given = jnp.arange(WIDTH), links, likelihood(table)
        return lone_members.redraw_lone_members(key, labels, column, *given)

    check(move, ALONE, 0.03, PAPERS)


@pytest.mark.slow
def test_splitting_and_merging():
    def move(key, labels, column, links, table):
        return split_or_merge(key, labels, column, links, likelihood(table))

    check(move, ALONE)


@pytest.mark.slow
def test_redrawing_pairs(monkeypatch):
    monkeypatch.setattr(cluster_pairs, "_APART", 1e6)  # Impossible atoms would seem far apart.
    monkeypatch.setattr(cluster_pairs, "_TRIES", 4)

    def move(key, labels, column, links, table):
        return redraw_pairs(key, labels, column, jnp.arange(WIDTH), links, likelihood(table))[:2]

    check(move, ALONE, 0.03, PAPERS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "is_coupled", "menu_size"), [("cpu", False, 3), ("parallel", True, 2)]
)
def test_the_windows(monkeypatch, is_coupled, menu_size, form):
    monkeypatch.setattr(windows, "_BLOCK", 4)
    monkeypatch.setattr(atom_menus, "MENU_SIZE", menu_size)

    def move(key, labels, cluster, links, table, _):
        deal_key, key = jax.random.split(key)
        dealt = Menus.deal(deal_key, cluster, cluster.max() + 1, WIDTH)
        table = on_menus(table, dealt)[:, : None if is_coupled else 1]
        labels, dealt = windows.redraw_windows(key, labels, links, dealt, table)
        return labels, dealt.column

    def changes_clusters(key, labels, column, links, table):
        """Labels are always redrawn, which would hide windows that are never accepted."""
        new = used_first(move)(key, labels, column, links, table)
        return jax.tree.map(
            lambda a, b: jnp.where((new[1] != column).any(), a, b), new, (labels, column)
        )

    check(changes_clusters, COUPLED if is_coupled else ALONE, least_moved=0.02, form=form)


def sweep_on_menus(is_coupled, bound):
    def move(key, labels, cluster, links, table, log_open):
        deal_key, key = jax.random.split(key)
        dealt = deal_with_spares(deal_key, cluster, WIDTH)
        table = on_menus(table, dealt)[:, : None if is_coupled else 1]
        # A wrapped move keeps its trace, which would hide a patch or keep it for later tests.
        sweep = menu_sweep.menu_sweep.__wrapped__
        labels, dealt, _ = sweep(key, labels, links, dealt, table, log_open, bound)
        return labels, dealt.column

    return used_first(move)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "is_coupled", "bound"),
    [("cpu", True, N), ("parallel", False, 2)],
)
def test_the_sweep_on_menus(monkeypatch, form, is_coupled, bound):
    monkeypatch.setattr(atom_menus, "MENU_SIZE", 2)
    check(sweep_on_menus(is_coupled, bound), COUPLED if is_coupled else ALONE, form=form)


@pytest.mark.slow
def test_the_parallel_sweep_is_wrong_if_it_stops_before_it_converges(monkeypatch):
    monkeypatch.setattr(
        menu_sweep, "fixed_point", lambda update, guess, _: parallel.fixed_point(update, guess, 2)
    )
    with pytest.raises(AssertionError, match="p_value"):
        check(sweep_on_menus(False, N), ALONE, form="parallel")


@pytest.mark.slow
def test_a_whole_parallel_iteration_on_a_table_in_the_papers_process(monkeypatch):
    monkeypatch.setattr(cluster_pairs, "SHORTEST", 0)

    def move(key, labels, _, links, table, log_open):
        (labels, cluster, columns), _ = iterate_table(key, labels, links, table[:, 0], log_open)
        return labels, columns[cluster]

    check(used_first(move), ALONE, priors=PAPERS, form="parallel")


@pytest.mark.parametrize("prior", [*PERSISTING, exact.Prior((0.5, 0, 0.7, 1, 0.2), exact.JUMPS)])
def test_the_masses_give_the_prior_of_a_partition(prior):
    _, partitions, log_prior = exact.label_prior(prior)
    ids, inverse = np.unique(partitions, axis=0, return_inverse=True)
    padded = np.pad(ids, ((0, 0), (0, PADDING)), "edge")
    terms = jax.vmap(lambda row: log_prior_terms(row, exact.links_of(prior), N))(padded)
    walking = (1 - np.add(prior.innovation, prior.persistence))[1:].prod()
    expected = np.bincount(inverse, np.exp(log_prior))
    np.testing.assert_allclose(np.exp(terms.sum(1)) * walking, expected, rtol=1e-4)
