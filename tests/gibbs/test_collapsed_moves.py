"""Each move for a family, applied to exact posterior draws, must return exact posterior draws."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest

from numpyro_betagos.gibbs.families.interface import pool
from numpyro_betagos.gibbs.iteration import iterate_family
from numpyro_betagos.gibbs.likelihoods import FamilyLikelihood
from numpyro_betagos.gibbs.loops import choice
from numpyro_betagos.gibbs.moves import (
    births,
    change_point_filter,
    change_points,
    cluster_pairs,
    sweep,
)
from numpyro_betagos.gibbs.moves.change_points import redraw_change_points
from numpyro_betagos.gibbs.moves.cluster_pairs import redraw_pairs
from numpyro_betagos.gibbs.moves.collapsed_sweep import collapsed_sweep
from numpyro_betagos.gibbs.noise import stretches
from numpyro_betagos.process.labels import follow_links
from tests.gibbs import exact
from tests.gibbs.exact import JUMPS, PAPERS, PERSISTING, N, Prior
from tests.gibbs.families import SMALL
from tests.inference.running import slow


def check(move, name, cap, priors, least_moved=0.1, form="cpu", **options):
    case = SMALL[name]()
    data = case.data._replace(sums=case.data.sums.at[N:].set(0))

    @partial(exact.on_many, form=form)
    def apply(key, labels, prior):
        given = exact.links_of(prior, priors), case.family, data
        after = jax.tree.leaves(move(key, exact.padded(labels), *given, max_clusters=cap))[0]
        return jnp.where((after == exact.padded(after[:N])).all(), after[:N], 1)

    for prior in priors:
        law = exact.label_law(prior, case.log_evidence, cap)
        exact.assert_invariant(apply, prior, *law, least_moved, **options)


@pytest.mark.parametrize("name", ["normal", slow("categorical"), slow("own variance")])
def test_the_sweep_is_exact(name):
    check(collapsed_sweep, name, 5, PAPERS + PERSISTING)


def test_redrawing_change_points_is_exact():
    check(redraw_change_points, "poisson", 5, PAPERS + PERSISTING, least_moved=0.002)


@pytest.mark.slow
def test_opening_or_closing_a_cluster_is_exact_under_a_cap_and_a_short_reach(monkeypatch):
    monkeypatch.setattr(births, "_REACH", 2)

    def move(key, labels, *given, max_clusters):
        def once(labels, key):
            return births.open_or_close(key, labels, *given, max_clusters=max_clusters), None

        return jax.lax.scan(once, labels, jax.random.split(key, 3))[0]

    check(move, "normal", 4, PAPERS + PERSISTING, form="parallel")


@pytest.mark.slow
def test_a_whole_iteration_is_exact_under_a_cap_and_keeps_to_its_joints(monkeypatch):
    monkeypatch.setattr(stretches, "_LONGEST", (20.0, 20.0))

    def move(key, labels, links, *likelihood, max_clusters):
        joints_key, key = jax.random.split(key)
        joined, links = stretches.draw_joints(joints_key, labels, links)
        new = iterate_family(key, labels, links, *likelihood, max_clusters=max_clusters)[0].labels
        return jnp.where((new == labels).all(where=joined), new, 1)

    check(move, "normal", 2, PERSISTING)


@pytest.mark.slow
def test_a_whole_parallel_iteration_is_exact_under_a_cap():
    check(iterate_family, "poisson", 3, [PAPERS[0], PERSISTING[1]], form="parallel")


@pytest.mark.slow
def test_parallel_change_points_are_exact_when_chains_are_too_long(monkeypatch):
    monkeypatch.setattr(change_points, "LONGEST_CHAIN", 2)
    check(redraw_change_points.__wrapped__, "normal", 3, PERSISTING, 0.002, "parallel")


@pytest.mark.slow
def test_redrawing_pairs_is_exact(monkeypatch):
    monkeypatch.setattr(cluster_pairs, "_TRIES", 8)

    def move(key, labels, links, family, data, max_clusters):
        cluster, (atoms_key, key) = follow_links(labels), jax.random.split(key)
        atoms = family.draw(atoms_key, pool(family, data, cluster, max_clusters))
        return redraw_pairs(key, labels, cluster, atoms, links, FamilyLikelihood(family, data))

    check(move, "poisson", 4, PAPERS, least_moved=0.03)


@pytest.mark.slow
def test_the_sweep_is_exact_when_clusters_retire_early_in_the_form_for_accelerators(monkeypatch):
    monkeypatch.setattr(sweep, "_LEAST_MARGIN", 0.05)
    monkeypatch.setattr(sweep, "choose_in_turn", choice.choose_at_once)
    # A wrapped move keeps its trace, which would hide a patch or keep it for later tests.
    # Links into retired clusters are common under the first.
    check(collapsed_sweep.__wrapped__, "poisson", 4, [Prior((0.6,) * N, (0.4,) * N), PERSISTING[1]])


@pytest.mark.slow
def test_change_points_are_exact_across_several_blocks_of_runs(monkeypatch):
    monkeypatch.setattr(change_point_filter, "_CPU_LANES", 2)
    check(
        redraw_change_points.__wrapped__,
        "normal",
        2,
        [Prior(exact.SHORT, JUMPS)],
        least_moved=0.002,
        count=1_000_000,
    )
