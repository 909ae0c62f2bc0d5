"""The sweep for a likelihood whose terms couple neighbours, with the atoms held fixed.

A subtree that is one unbroken stretch touches the rest at its two ends only, so its likelihood
under each atom is known. Such a subtree chooses among the atoms of its menu; any other keeps its
cluster and redraws its partner. A subtree is fixed by later labels, so this is a Gibbs update.
"""

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs import masses
from numpyro_betagos.gibbs.links import Links
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.loops.serial import in_turn_on_cpu, native_loop, read, write
from numpyro_betagos.gibbs.loops.subtrees import subtree_sums
from numpyro_betagos.gibbs.menus import Menus
from numpyro_betagos.gibbs.moves.table_sweep import bounded, relative_to
from numpyro_betagos.gibbs.partners import draw_labels
from numpyro_betagos.process.labels import is_root, parents, positions
from numpyro_betagos.process.variates import open_uniform, streams

_ANOTHER = 0.75  # the chance of dealing one more unused atom


def deal_with_spares(key: Array, cluster: Array, width: int) -> Menus:
    """Deal the atoms in use and a geometric number of the others, of ``width`` in all.

    The chance of a deal then depends on the number of clusters only by a factor for each, which
    :func:`neighbour_sweep` allows for.
    """
    count_key, deal_key = streams(key, 2)
    spares = (jnp.log(open_uniform(count_key, ())) / jnp.log(_ANOTHER)).astype(jnp.int32)
    return Menus.deal(deal_key, cluster, jnp.minimum(cluster.max() + 1 + spares, width), width)


@in_turn_on_cpu
def neighbour_sweep(
    key: Array, labels: Array, links: Links, menus: Menus, table: Array, log_open: Array
) -> tuple[Array, Menus]:
    """Return new labels, and the menus with each observation's new slot.

    Args:
        key: A JAX random key.
        labels: The current labels.
        links: The prior.
        menus: From :func:`deal_with_spares`.
        table: The log likelihood ``table[i, a, b]`` of observation ``i`` with option ``b``, after
            option ``a`` of the one before.
        log_open: For each atom, the log ratio of the base's density to that of the unused ones.
    """
    size, slots, table = menus.size, menus.columns.size, bounded(table)
    scan_key, labels_key = streams(key, 2)
    index, root = positions(labels), is_root(labels) | ~links.real
    trees = jnp.where(root, index, labels)
    parent = parents(trees)
    after = subtree_sums(trees, index[:, None] + 1, add=jnp.maximum)[:, 0]
    unbroken = after - index == subtree_sums(trees, jnp.ones_like(index)[:, None])[:, 0]
    within = subtree_sums(trees, relative_to(jnp.diagonal(table, 0, 1, 2), menus.slot % size))
    within = jnp.zeros_like(within).at[parent].add(jnp.where(root[:, None], 0, within))
    bonus = bounded(log_open)[menus.columns] - jnp.log(_ANOTHER)
    uniform, times, opening = (
        open_uniform(scan_key, index.shape),
        masses.clock(links),
        links.opening(),
    )

    def relink(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        home, left, right, spare, rows, is_free, slot = state
        group, end = home // size, read(after, i)
        is_free = write(is_free, home, read(root, i))
        spare += read(root, i)
        mass = masses.mass_at(read(rows.reshape(-1, size, 5), group), read(times, i))
        options = group * size + jnp.arange(size, dtype=jnp.int32)
        if links.log_stay is not None:
            mass = jnp.where(options == left, jnp.logaddexp(mass, read(links.log_stay, i)), mass)
        new = read(opening[0], i) + read(bonus, group) - jnp.log(jnp.maximum(spare, 1))
        prior = jnp.where(read(is_free.reshape(-1, size), group), new, mass)

        onward = jnp.where(options % size == right % size, read(table, end), 0).sum(1)
        fit = read(table, i, left % size) + read(within, i) + jnp.where(end < links.end, onward, 0)
        chosen = group * size + draw(prior + fit, read(uniform, i))[0]
        chosen = jnp.where(read(unbroken, i), chosen, home)

        rows, slot = masses.join(rows, chosen, i, links, times), write(slot, i, chosen)
        spare -= read(rows, chosen, masses.BEFORE) == -jnp.inf
        # Later observations are where their parents are, and later roots where they were.
        home, right = (read(slot, read(parent, j)) for j in (i + 1, read(after, i + 1)))
        return home, chosen, right, spare, rows, write(is_free, chosen, jnp.bool_(False)), slot

    is_free = (menus.columns.ravel() >= 0).at[menus.slot].set(False)
    first = menus.slot[0], menus.slot[0], menus.slot[jnp.minimum(after[0], len(index) - 1)]
    start = (*first, is_free.sum(dtype=jnp.int32), masses.no_masses(slots), is_free, menus.slot)
    slot = native_loop(links.end, relink, start)[-1]
    slot = jnp.where(links.real, slot, slot[links.end - 1])
    labels = draw_labels(labels_key, slot, links, slots).astype(labels.dtype)
    return labels, menus._replace(slot=slot)
