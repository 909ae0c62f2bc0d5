"""Adding and removing lone members on a cluster's long links, with atoms and weights held fixed.

Under short memory, an observation that one long walk ends at and another starts from stays in its
cluster however badly it fits: the sweep could free it only by paying for a second walk beside its
own. Here such a *stone* trades places with a leaf that follows its neighbour, and the two walks
become one. For one cluster, every second position can do so independently, by a Gibbs update.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid

from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.likelihoods import Likelihood
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.moves.table_sweep import bounded
from numpyro_betagos.process.labels import is_root, positions
from numpyro_betagos.process.running_sums import least_after
from numpyro_betagos.process.variates import open_uniform, open_uniforms, streams

_ROUNDS = 1


def redraw_lone_members(
    key: Array, labels: Array, cluster: Array, atoms: Array, links: Links, given: Likelihood
) -> tuple[Array, Array]:
    """Return new labels and clusters, in the paper's process. No cluster opens or closes."""
    keys = jnp.stack(streams(key, _ROUNDS))

    def one_cluster(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (labels, cluster), (key, choice_key) = state, streams(keys[i], 2)
        k, _ = draw(jnp.full(len(atoms), -jnp.inf).at[cluster].set(0), open_uniform(choice_key, ()))
        gain = bounded(given.fit(atoms[k])) - bounded(given.fit(atoms[jnp.roll(cluster, 1)]))
        return _trade(key, labels, cluster, links, k, gain)

    return lax.fori_loop(0, _ROUNDS * links.is_short, one_cluster, (labels, cluster))


def _trade(
    key: Array, labels: Array, cluster: Array, links: Links, k: Array, gain: Array
) -> tuple[Array, Array]:
    """``gain`` is each log likelihood in cluster ``k``, less that in the cluster just before."""
    size, index, beside = len(labels), positions(labels), jnp.roll(cluster, 1)
    parity, uniform = open_uniforms(key, (), (size,))
    is_member = links.real & (cluster == k)

    def nearest_links(is_member: Array) -> Array:
        before = jnp.roll(lax.cummax(jnp.where(is_member, index, -1)), 1).at[0].set(-1)
        return jnp.where(before < 0, index, before)

    is_chained = is_member & (labels == nearest_links(is_member))
    after = least_after(jnp.where(is_member, index, size), size)
    is_crossed = is_chained.at[after].get(mode="fill", fill_value=False)
    children = jnp.zeros_like(index).at[labels].add((links.real & ~is_root(labels)).astype("int32"))
    is_free = jnp.where(is_member, is_chained & (children == 1), labels == index - 1)
    is_free &= is_crossed & (is_member | (children == 0)) & (beside != k) & (index > 0)
    is_free &= index % 2 == (parity < 0.5)

    log_odds = gain + (links.log_stop - links.log_pass) - jnp.roll(links.log_stop, 1)
    joins = jnp.where(is_free, uniform < sigmoid(log_odds), is_member)
    relinked = jnp.where(is_free & ~joins, index - 1, labels)
    labels = jnp.where(joins & (is_free | is_chained), nearest_links(joins), relinked)
    cluster = jnp.where(is_free, jnp.where(joins, k, beside), cluster)
    return labels.astype(relinked.dtype), cluster.astype(beside.dtype)
