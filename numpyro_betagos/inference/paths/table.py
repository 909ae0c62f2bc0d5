"""The table path: any base, under a likelihood that factorises over observations."""

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.adopt import adopt
from numpyro_betagos.gibbs.shift import shift_starts
from numpyro_betagos.gibbs.table import relink_table
from numpyro_betagos.inference.bases.space import select
from numpyro_betagos.inference.clustering import (
    Clustering,
    fold_padding,
    group_sums,
    over_sequences,
    pick,
    spread,
)
from numpyro_betagos.inference.density import Values, finite_or_zero
from numpyro_betagos.inference.paths.atom_moves import Supplies, move_atoms
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.paths.offers import Anchors, offer_atoms
from numpyro_betagos.process.labels import follow_links
from numpyro_betagos.process.weights import Weights


def update_table(keys: list[Array], given: Conditional, anchors: Anchors | None) -> Values:
    """Redraw the labels given the atoms, and then the atoms given the labels."""
    offer_key, weights_key, sweep_key = keys[2], keys[3], keys[4]
    process, count = given.process, given.process.max_clusters
    old = Clustering.read(given.values, process)
    supplies = Supplies.draw(keys, given.space, count, count)
    atoms = select(old.used, old.atoms, supplies.offers)
    atoms, log_open = offer_atoms(offer_key, given.space, anchors, atoms, old.used)
    table = given.table(atoms)
    table = jnp.where(jnp.isnan(table), -jnp.inf, table)
    # Sums over a subtree stay accurate in float32 if a good fit scores about zero.
    reference = finite_or_zero(jnp.take_along_axis(table, old.cluster[None], 0)[0])
    table = fold_padding(table - reference, given.lengths)

    def relink(
        key: Array,
        length: Array | None,
        labels: Array,
        weights: Weights,
        innovation: Array,
        table: Array,
        log_open: Array,
    ) -> tuple[Array, Array, Array]:
        def look_up(column: Array) -> Array:
            return jnp.take_along_axis(table, column[:, None], 1)[:, 0]

        keys, prior = jax.random.split(key, 3), (weights, innovation)
        state = relink_table(keys[0], labels, *prior, table, log_open, length=length)
        state = adopt(keys[1], *state, *prior, table, log_open, length=length)
        labels, column = shift_starts(keys[2], *state, *prior, look_up, length=length)
        cluster = follow_links(labels)
        return labels, cluster, jnp.zeros(count, column.dtype).at[cluster].set(column)

    labels, cluster, columns = over_sequences(
        relink,
        sweep_key,
        given.batch_shape,
        given.lengths,
        old.labels.astype(jnp.int32),
        given.draw_weights(weights_key),
        given.prior.innovation,
        jnp.moveaxis(table, 0, -1),
        jnp.moveaxis(log_open, 0, -1),
    )

    def log_likelihood(atoms: Array) -> Array:
        return group_sums(given.shares(spread(atoms, cluster)) - reference, cluster, count)

    sizes = group_sums(jnp.ones_like(cluster), cluster, count)
    atoms = move_atoms(supplies, given.space, log_likelihood, pick(atoms, columns), sizes)
    atoms = select(sizes > 0, atoms, supplies.unused)
    return Clustering(labels, cluster, atoms).written(given.values, process)
