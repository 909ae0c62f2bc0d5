"""One iteration of the labels of one sequence: which moves are made, and in what order.

Each iteration also returns the number of passes that its sweep took in the parallel form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.atom_menus import Menus
from numpyro_betagos.gibbs.families.interface import Family, Summary, pool
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.likelihoods import FamilyLikelihood, Likelihood, TableLikelihood
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.moves.births import open_or_close
from numpyro_betagos.gibbs.moves.change_points import redraw_change_points
from numpyro_betagos.gibbs.moves.cluster_pairs import needs_pairs, redraw_pairs
from numpyro_betagos.gibbs.moves.collapsed_sweep import collapsed_sweep
from numpyro_betagos.gibbs.moves.lone_members import redraw_lone_members
from numpyro_betagos.gibbs.moves.menu_sweep import deal_with_spares, draw_bound, menu_sweep
from numpyro_betagos.gibbs.moves.run_starts import shift_starts
from numpyro_betagos.gibbs.moves.split_merge import ROUNDS, split_or_merge
from numpyro_betagos.gibbs.moves.table_sweep import table_sweep
from numpyro_betagos.gibbs.moves.windows import redraw_windows
from numpyro_betagos.process.labels import follow_links, is_root
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.variates import streams

_PARALLEL_ROUNDS = 2  # One does less than a serial sweep, in which any subtree can move.


class Partition(NamedTuple):
    """Labels, the clusters they give by first appearance, and an atom for each possible cluster."""

    labels: Array
    cluster: Array
    atoms: Array


@per_sequence
def iterate_family(
    key: Array, labels: Array, links: Links, family: Family, data: Summary, *, max_clusters: int
) -> tuple[Partition, Array]:
    """Move the labels with the atoms integrated out, draw the atoms, and move the runs.

    Args:
        key: A JAX random key.
        labels: The current labels, with at most ``max_clusters`` clusters.
        links: The prior, at weights that were drawn given ``labels``.
        family: The base.
        data: The summary of each observation.
        max_clusters: No cluster opens beyond this many.
    """
    labels_key, atoms_key, pairs_key, runs_key = streams(key, 4)
    data = data._replace(sums=jnp.where(links.real[:, None], data.sums, 0))
    likelihood = FamilyLikelihood(family, data)

    def move_changes(key: Array, labels: Array) -> tuple[Array, Array, Summary]:
        return redraw_change_points(key, labels, links, *likelihood, max_clusters=max_clusters)

    def serial() -> tuple[tuple, Array]:
        sweep_key, cut_key = streams(labels_key, 2)
        swept = collapsed_sweep(sweep_key, labels, links, *likelihood, max_clusters=max_clusters)
        return move_changes(cut_key, swept), jnp.int32(0)

    def one_round(now: tuple, key: Array) -> tuple[tuple, Array]:
        """This sweep must hold the atoms, and leaves the large subtrees to the other moves."""
        spares_key, sweep_key, births_key, cut_key = streams(key, 4)
        labels, cluster, pooled = now
        atoms, log_open = likelihood.with_spares(spares_key, pooled, cluster.max() + 1, links.end)
        held = Partition(labels, cluster, atoms)
        (labels, _), passes = _sweep_menus(sweep_key, held, links, likelihood, log_open)
        labels = open_or_close(births_key, labels, links, *likelihood, max_clusters=max_clusters)
        return move_changes(cut_key, labels), passes

    def parallel() -> tuple[tuple, Array]:
        cluster = follow_links(labels)
        start = labels, cluster, pool(family, data, cluster, max_clusters)
        now, passes = lax.scan(one_round, start, jnp.stack(streams(labels_key, _PARALLEL_ROUNDS)))
        return now, passes.max()

    (cut, cluster, pooled), passes = by_form(serial=serial, parallel=parallel)
    if needs_pairs(links):
        # An atom that this move sets free is no draw from the base, so spares replace them all.
        both = jax.tree.map(lambda *parts: jnp.stack(parts), pooled, pooled.emptied())
        atoms, spares = family.draw(atoms_key, both)
        now = _mend_long_links(pairs_key, (cut, cluster, atoms), links, likelihood)
        is_used = jnp.arange(max_clusters)[:, None] <= now.cluster.max()
        now = now._replace(atoms=jnp.where(is_used, now.atoms, spares))
    else:
        now = Partition(cut, cluster, family.draw(atoms_key, pooled))
    return _move_runs(runs_key, now, links, likelihood), passes


@per_sequence
def iterate_table(
    key: Array, labels: Array, links: Links, table: Array, log_open: Array
) -> tuple[Partition, Array]:
    """Move the labels given the atoms, which are columns of a table: see ``table_sweep``."""
    sweep_key, regroup_key, pairs_key, runs_key = streams(key, 4)
    likelihood, columns = TableLikelihood(table, log_open), jnp.arange(table.shape[1])

    def parallel() -> tuple[tuple[Array, Array], Array]:
        now = Partition(labels, follow_links(labels), columns)
        return _sweep_menus(sweep_key, now, links, likelihood, log_open)

    state, passes = by_form(
        serial=lambda: (table_sweep(sweep_key, labels, links, *likelihood), jnp.int32(0)),
        parallel=parallel,
    )
    held = (*_regroup(regroup_key, state, links, likelihood), columns)
    if needs_pairs(links):
        now = _mend_long_links(pairs_key, held, links, likelihood)
    else:
        now = in_order(*held)
    return _move_runs(runs_key, now, links, likelihood), passes


@per_sequence
def iterate_neighbours(
    key: Array, labels: Array, links: Links, menus: Menus, table: Array, log_open: Array
) -> tuple[tuple[Array, Array], Array]:
    """Return new labels and each observation's atom, given terms that couple neighbours.

    The arguments are those of ``menu_sweep``.
    """
    bound_key, sweep_key, windows_key = streams(key, 3)
    bound = draw_bound(bound_key, len(labels))
    labels, menus, passes = menu_sweep(sweep_key, labels, links, menus, table, log_open, bound)
    labels, menus = redraw_windows(windows_key, labels, links, menus, table)
    return (labels, menus.column), passes


def in_order(labels: Array, column: Array, atoms: Array) -> Partition:
    """Number the clusters by first appearance, given which atom each observation has.

    The atoms beyond the last cluster stay where they are.
    """
    cluster, count = follow_links(labels), len(atoms)
    place = jnp.where(is_root(labels), cluster, count)
    order = jnp.arange(count, dtype=column.dtype).at[place].set(column, mode="drop")
    return Partition(labels, cluster, atoms[order])


def _sweep_menus(
    key: Array, now: Partition, links: Links, given: Likelihood, log_open: Array
) -> tuple[tuple[Array, Array], Array]:
    deal_key, bound_key, sweep_key = streams(key, 3)
    menus = deal_with_spares(deal_key, now.cluster, len(now.atoms))
    table, bound = _on_menus(given, now.atoms, menus), draw_bound(bound_key, len(now.labels))
    labels, menus, passes = menu_sweep(sweep_key, now.labels, links, menus, table, log_open, bound)
    return (labels, menus.column), passes


def _on_menus(given: Likelihood, atoms: Array, menus: Menus) -> Array:
    return jax.vmap(given.fit, 1, 1)(atoms[menus.options])[:, None]


def _regroup(
    key: Array, state: tuple[Array, Array], links: Links, given: TableLikelihood
) -> tuple[Array, Array]:
    def once(state: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], None]:
        return split_or_merge(key, *state, links, given), None

    return lax.scan(once, state, jnp.stack(streams(key, ROUNDS)))[0]


def _mend_long_links(
    key: Array, held: tuple[Array, Array, Array], links: Links, given: Likelihood
) -> Partition:
    pairs_key, lone_key = streams(key, 2)
    # What the filter for pairs carries along the sequence has no cheap parallel form.
    labels, column, atoms = by_form(
        serial=lambda: redraw_pairs(pairs_key, *held, links, given), parallel=lambda: held
    )
    return in_order(*redraw_lone_members(lone_key, labels, column, atoms, links, given), atoms)


def _move_runs(key: Array, now: Partition, links: Links, given: Likelihood) -> Partition:
    labels, cluster, atoms = now
    deal_key, windows_key, shift_key = streams(key, 3)
    # Without persistence the windows seldom do more than the sweep has done.
    if links.log_stay is not None:
        menus = Menus.deal(deal_key, cluster, cluster.max() + 1, len(atoms))
        table = _on_menus(given, atoms, menus)
        labels, menus = redraw_windows(windows_key, labels, links, menus, table)
        cluster = menus.column
    labels, cluster = shift_starts(shift_key, labels, cluster, links, lambda k: given.fit(atoms[k]))
    # Only the windows can change the order in which clusters appear.
    if links.log_stay is None:
        return Partition(labels, cluster, atoms)
    return in_order(labels, cluster, atoms)
