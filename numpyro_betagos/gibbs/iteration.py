"""One iteration of the labels of one sequence: which moves are made, and in what order."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.links import Links
from numpyro_betagos.gibbs.loops.serial import in_turn_on_cpu
from numpyro_betagos.gibbs.menus import Menus
from numpyro_betagos.gibbs.moves.change_points import redraw_change_points
from numpyro_betagos.gibbs.moves.collapsed_sweep import collapsed_sweep
from numpyro_betagos.gibbs.moves.neighbour_sweep import neighbour_sweep
from numpyro_betagos.gibbs.moves.pairs import (
    FamilyLikelihood,
    TableLikelihood,
    needs_pairs,
    redraw_pairs,
)
from numpyro_betagos.gibbs.moves.run_starts import shift_starts
from numpyro_betagos.gibbs.moves.split_merge import ROUNDS, split_or_merge
from numpyro_betagos.gibbs.moves.table_sweep import table_sweep
from numpyro_betagos.gibbs.moves.windows import redraw_windows
from numpyro_betagos.process.labels import follow_links, is_root
from numpyro_betagos.process.variates import streams


class Partition(NamedTuple):
    """Labels, the clusters they give by first appearance, and an atom for each possible cluster."""

    labels: Array
    cluster: Array
    atoms: Array


@in_turn_on_cpu
def iterate_family(
    key: Array, labels: Array, links: Links, family: Family, data: Summary, *, max_clusters: int
) -> Partition:
    """Move the labels with the atoms integrated out, draw the atoms, and move the runs.

    Args:
        key: A JAX random key.
        labels: The current labels, with at most ``max_clusters`` clusters.
        links: The prior, at weights that were drawn given ``labels``.
        family: The base.
        data: The summary of each observation.
        max_clusters: No cluster opens beyond this many.
    """
    sweep_key, cut_key, atoms_key, pairs_key, runs_key = streams(key, 5)
    data = data._replace(sums=jnp.where(links.real[:, None], data.sums, 0))
    given = links, family, data
    labels = collapsed_sweep(sweep_key, labels, *given, max_clusters=max_clusters)
    labels, cluster, pooled = redraw_change_points(
        cut_key, labels, *given, max_clusters=max_clusters
    )
    if needs_pairs(links):
        # An atom that this move sets free is no draw from the base, so spares replace them all.
        both = jax.tree.map(lambda *parts: jnp.stack(parts), pooled, pooled.emptied())
        atoms, spares = family.draw(atoms_key, both)
        likelihood = FamilyLikelihood(family, data)
        labels, cluster, atoms = in_order(
            *redraw_pairs(pairs_key, labels, cluster, atoms, links, likelihood)
        )
        atoms = jnp.where(jnp.arange(max_clusters)[:, None] <= cluster.max(), atoms, spares)
    else:
        atoms = family.draw(atoms_key, pooled)

    def fit(columns: Array) -> Array:
        return family.log_likelihood(data.at((slice(None), None)), atoms[columns])

    return _move_runs(runs_key, Partition(labels, cluster, atoms), links, fit)


@in_turn_on_cpu
def iterate_table(
    key: Array, labels: Array, links: Links, table: Array, log_open: Array
) -> Partition:
    """Move the labels given the atoms, which are columns of a table: see ``table_sweep``."""
    sweep_key, pairs_key, runs_key, *keys = streams(key, 3 + ROUNDS)

    def regroup(state: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], None]:
        return split_or_merge(key, *state, links, table, log_open), None

    width, state = table.shape[1], table_sweep(sweep_key, labels, links, table, log_open)
    state, _ = lax.scan(regroup, state, jnp.stack(keys))
    held = (*state, jnp.arange(width))
    if needs_pairs(links):
        held = redraw_pairs(pairs_key, *held, links, TableLikelihood(table, log_open))
    labels, cluster, columns = in_order(*held)

    def fit(clusters: Array) -> Array:
        return jnp.take_along_axis(table, columns[clusters], 1)

    return _move_runs(runs_key, Partition(labels, cluster, columns), links, fit)


def iterate_neighbours(
    key: Array, labels: Array, links: Links, menus: Menus, table: Array, log_open: Array
) -> tuple[Array, Array]:
    """Return new labels and each observation's atom, given terms that couple neighbours.

    The arguments are those of ``neighbour_sweep``.
    """
    sweep_key, windows_key = streams(key, 2)
    labels, menus = neighbour_sweep(sweep_key, labels, links, menus, table, log_open)
    labels, menus = redraw_windows(windows_key, labels, links, menus, table)
    return labels, menus.column


def in_order(labels: Array, column: Array, atoms: Array) -> Partition:
    """Number the clusters by first appearance, given which atom each observation has.

    The atoms beyond the last cluster stay where they are.
    """
    cluster, count = follow_links(labels), len(atoms)
    place = jnp.where(is_root(labels), cluster, count)
    order = jnp.arange(count, dtype=column.dtype).at[place].set(column, mode="drop")
    return Partition(labels, cluster, atoms[order])


def _move_runs(
    key: Array, now: Partition, links: Links, fit: Callable[[Array], Array]
) -> Partition:
    """``fit`` maps some clusters for each observation to its log likelihood in each."""
    labels, cluster, atoms = now
    deal_key, windows_key, shift_key = streams(key, 3)
    # Without persistence the windows seldom do more than the sweep has done.
    if links.log_stay is not None:
        menus = Menus.deal(deal_key, cluster, cluster.max() + 1, len(atoms))
        table = fit(menus.options)[:, None]
        labels, menus = redraw_windows(windows_key, labels, links, menus, table)
        cluster = menus.column
    labels, cluster = shift_starts(
        shift_key, labels, cluster, links, lambda k: fit(k[:, None])[:, 0]
    )
    # Only the windows can change the order in which clusters appear.
    if links.log_stay is None:
        return Partition(labels, cluster, atoms)
    return in_order(labels, cluster, atoms)
