"""A block update of two clusters that recur, for the paper's process under short memory.

There a cluster lives on only by long walks between its runs. The sweep can neither hand one run to
another cluster, nor change when a cluster dies out. This move takes two clusters, of which the
second may be empty, and shares their members out afresh: see ``cluster_pair_filter``.
Merging and splitting
also move the first atom, so half of the attempts stretch its distance from the second.

An attempt is costly, so it is made with a chance that is high only if the atoms are neither far
apart nor alike. That chance, and the choice of the pair, enter the Metropolis-Hastings ratio.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs import cluster_prior
from numpyro_betagos.gibbs.label_draws import draw_labels
from numpyro_betagos.gibbs.label_prior import NEVER, Links
from numpyro_betagos.gibbs.likelihoods import Likelihood
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.moves.cluster_pair_filter import (
    Future,
    Members,
    follow,
    landings,
    look_ahead,
)
from numpyro_betagos.gibbs.moves.table_sweep import bounded
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniform, open_uniforms, streams

SHORTEST = 100
_TRIES = 1
_STRETCH = 0.9  # the largest log factor
_ALIKE, _APART = 0.8, 40.0  # variances of the members' log likelihood ratio


def needs_pairs(links: Links) -> bool:
    """Whether this is known to be the paper's process, and too long for the sweep to cope alone."""
    return links.log_jump is None and links.log_stay is None and len(links.log_pass) >= SHORTEST


@per_sequence
def redraw_pairs(
    key: Array, labels: Array, cluster: Array, atoms: Array, links: Links, given: Likelihood
) -> tuple[Array, Array, Array]:
    """Return new labels, clusters and atoms. Clusters may be named in any way below the cap."""
    labels_key, *keys = streams(key, 1 + _TRIES)

    def attempt(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return _try_pair(jnp.stack(keys)[i], *state, links, given)

    new, atoms = lax.fori_loop(0, _TRIES * links.is_short, attempt, (cluster, atoms))
    new = jnp.where(links.real, new, new[links.end - 1])

    def relabel() -> Array:
        return draw_labels(labels_key, new, links, len(atoms)).astype(labels.dtype)

    return lax.cond((new != cluster).any(), relabel, lambda: labels), new, atoms


def _try_pair(
    key: Array, cluster: Array, atoms: Array, links: Links, given: Likelihood
) -> tuple[Array, Array]:
    choice_key, offer_key, sides_key = streams(key, 3)
    which, other, kind, stretches, size, gate, accept = open_uniforms(choice_key, *7 * [()])
    used = (
        jnp.zeros(len(atoms), bool)
        .at[jnp.where(links.real, cluster, len(atoms))]
        .set(True, mode="drop")
    )
    first, _ = draw(jnp.log(used), which)
    is_empty = kind < 0.5
    eligible = (used != is_empty) & (positions(used) != first)
    second, _ = draw(jnp.log(eligible), other)
    is_member = links.real & ((cluster == first) | (cluster == second) & eligible.any())

    offered, log_second = given.offer(offer_key, is_member, atoms[second], is_empty)
    # With K clusters, a pair is K times less likely to be chosen than it is when merged.
    log_second = bounded(log_second) - jnp.log(used.sum() + is_empty)
    factor = jnp.where(stretches < 0.5, jnp.exp(_STRETCH * (2 * size - 1)), 1)
    moved, log_ratio = given.stretch(atoms[first], offered, factor)
    old, beside = bounded(given.fit(atoms[first])), bounded(given.fit(offered))
    log_chance = _log_chance(old - beside, is_member, is_empty)

    def run() -> tuple[Array, Array]:
        new = bounded(given.fit(moved))
        fits = jnp.stack([jnp.stack([own, beside], 1) for own in (old, new)])
        fits -= jnp.where(cluster == first, old, beside)[:, None]
        sides, log_weight = _share_out(
            sides_key, is_member, cluster != first, links, fits, log_second
        )
        log_weight += log_ratio + _log_chance(new - beside, is_member, ~sides.any()) - log_chance
        accepted = (log_weight > jnp.log(accept)) & (is_member & ~sides).any()
        drawn = jnp.where(is_member, jnp.where(sides, second, first), cluster).astype(cluster.dtype)
        pair = atoms.at[first].set(moved).at[second].set(offered)
        return jnp.where(accepted, drawn, cluster), jnp.where(accepted, pair, atoms)

    worthwhile = eligible.any() & jnp.isfinite(log_ratio) & (jnp.log(gate) < log_chance)
    return lax.cond(worthwhile, run, lambda: (cluster, atoms))


def _log_chance(contrast: Array, is_member: Array, is_empty: Array) -> Array:
    log_spread = jnp.log(jnp.var(jnp.clip(contrast, -1e3, 1e3), where=is_member) + 1e-6)
    too_alike = jnp.where(is_empty, log_spread - jnp.log(_ALIKE), 0)
    return 3 * jnp.minimum(jnp.minimum(too_alike, jnp.log(_APART) - log_spread), 0)


def _share_out(
    key: Array, is_member: Array, was_second: Array, links: Links, fits: Array, log_second: Array
) -> tuple[Array, Array]:
    """Draw sides under ``fits[1]``, and return their log weight less that of the old sides."""
    size = len(is_member)
    rank = jnp.where(is_member, running_sum(is_member, exclusive=True), size)
    index = jnp.zeros(size, jnp.int32).at[rank].set(positions(is_member), mode="drop")
    mass = cluster_prior.own_masses(is_member.astype(jnp.int32), links, count=2)[index]
    after, before = mass[:, cluster_prior.AFTER], jnp.maximum(mass[:, cluster_prior.BEFORE], NEVER)
    log_kept, log_taken = before + links.log_pass[index] - after, links.log_stop[index] - after
    log_open = links.opening()[0][index] - before
    members = Members(is_member.sum(dtype=jnp.int32), log_kept, log_taken, log_open, log_second)

    places, fits = landings(members), fits[:, index]

    def weigh(future: Future, inputs: Any) -> tuple[Future, Any]:
        own, uniform, is_new = inputs
        future = lax.cond(is_new, lambda: look_ahead(members, places, own), lambda: future)
        return future, follow(members, own, future, uniform)

    uniform = jnp.stack([1.0 - was_second[index], open_uniform(key, (size,))])
    is_new = jnp.array([True, (fits[0] != fits[1]).any()])
    _, (sides, log_weights) = lax.scan(weigh, Future.blank(size), (fits, uniform, is_new))
    return sides[1].at[rank].get(mode="fill", fill_value=False), jnp.sum(
        log_weights[1] - log_weights[0]
    )
