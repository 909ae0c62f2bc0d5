"""The Gibbs sweep over pairing labels, in time linear in the sequence length.

Relinking observation ``i`` moves its whole subtree. The sweep scans forward and keeps, for each
cluster, the prior mass that a walk from ``i`` ends in it. A :class:`Scorer` says how well the
subtree fits each cluster. Later steps depend on the chosen cluster only, so the partners within
clusters are drawn afterwards, all at once.

With innovation, the mass of a cluster that has ended soon falls far below the weight of opening a
new one. The oldest cluster is then *retired*: it is no longer offered, and labels that point into
it are left alone. What is retired at ``i`` depends only on labels before ``i``, so this is still
an exact Gibbs update. The margin is drawn afresh for each sweep and has no upper bound, so every
state stays reachable.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.label_draws import draw_labels
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.loops.choice import IMPOSSIBLE, Offer, choose_at_once, choose_in_turn
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write, write_row
from numpyro_betagos.process.labels import is_root, parents
from numpyro_betagos.process.loop_forms import by_platform
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniforms, streams

_LEAST_MARGIN = 25.0  # nats


class Scorer(Protocol):
    """The likelihood's part in the sweep: a tree of arrays that describes the subtrees.

    ``i`` names the subtree under observation ``i``. The sweep keeps a vector for each cluster on
    the scorer's behalf.
    """

    def take_out(self, i: Array, cluster: Array) -> Array | None:
        """Return the leading part of a cluster's vector, if it changes without subtree ``i``."""

    def score(self, i: Array, cluster: Array, is_new: Array) -> tuple[Array, Array]:
        """Return ``(s, f)`` such that the subtree's likelihood in a cluster is ``f * exp(s)``."""

    def put_in(self, i: Array, cluster: Array, is_new: Array) -> Array:
        """Return a cluster's vector after it gains subtree ``i``."""


def sweep(
    key: Array, labels: Array, links: Links, scorer: Scorer, vacant: Array, log_new: Array | None
) -> tuple[Array, Array]:
    """Redraw every label of one sequence from its full conditional, in order.

    Args:
        key: A JAX random key.
        labels: The current labels, with no more clusters than ``vacant`` has rows.
        links: The prior.
        scorer: The likelihood.
        vacant: The scorer's vector for each cluster that may open. Their number is the cap.
        log_new: The log likelihood of each subtree as a cluster of its own. With ``None``, the
            vacant rows are scored instead, and share the weight of opening equally. The last
            rows are withheld: the roots release one each, in order, as they are reached.

    Returns:
        The labels, and the final vector of each observation's cluster.
    """
    real, root, size, max_clusters = links.real, is_root(labels), len(labels), len(vacant)
    scan_key, labels_key = streams(key, 2)
    uniform, margin_uniform = open_uniforms(scan_key, (size,), ())
    log_open, _ = links.opening()
    retire_below = log_open - _LEAST_MARGIN * lax.rsqrt(margin_uniform)
    # Later roots count towards the cap.
    room = (max_clusters + root - running_sum(root & real, reverse=True)) * real
    next_parent = jnp.roll(jnp.where(root, size, parents(labels)), -1)
    steps = log_open if log_new is None else log_open + log_new, uniform, retire_below

    scan = partial(_scan, scores_vacancies=log_new is None)
    cluster, log_mass, final = by_platform(
        links,
        (*steps, room.astype(jnp.int32), next_parent.astype(jnp.int32)),
        scorer,
        vacant,
        cpu=partial(scan, choose_in_turn, links.end),
        default=partial(scan, choose_at_once, jnp.int32(size)),
    )
    cluster = jnp.where(real, cluster, cluster[links.end - 1])
    drawn = draw_labels(labels_key, cluster, links, max_clusters, log_mass).astype(labels.dtype)
    return jnp.where(log_mass < jnp.inf, drawn, labels), final[cluster]


def _scan(
    choose: Callable[[Offer, Array, Array], tuple[Array, Array, Array]],
    end: Array,
    links: Links,
    steps: tuple[Array, ...],
    scorer: Scorer,
    vacant: Array,
    *,
    scores_vacancies: bool,
) -> tuple[Array, Array, Array]:
    """Return each observation's cluster, that cluster's log mass just after, and the final rows.

    The mass is set to ``inf`` for a label that was left alone. A cluster's row holds its log mass,
    the scorer's vector and, if vacancies are scored, whether its latest member opened it.
    """
    own = slice(1, 1 + vacant.shape[1])

    def relink(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        home, last, oldest, opened, rows, cluster, log_mass = state
        log_open, uniform, retire_below, room, next_parent = (read(part, i) for part in steps)
        if (changed := scorer.take_out(i, read(rows, home)[own])) is not None:
            rows = write_row(rows, home, changed, first=1)
        if scores_vacancies:
            first, stop, default = zero, room, home
            log_default = jnp.full_like(log_open, IMPOSSIBLE)
            log_open -= jnp.log((room - opened).astype(log_open.dtype))
        else:
            first, stop, default = oldest, opened, jnp.where(home < oldest, home, opened)
            log_default = jnp.where(opened < room, log_open, IMPOSSIBLE)
            log_default = jnp.where(home < oldest, -IMPOSSIBLE, log_default)

        def decay(k: Array, row: Array) -> Array:
            return row[:1] + jnp.where(k == last, 0, read(links.log_pass, i - 1))

        def weigh(k: Array, row: Array) -> tuple[Array, Array]:
            mass, is_new = row[0], row[0] == -jnp.inf
            score, factor = scorer.score(i, row[own], is_new)
            if links.log_stay is not None:
                mass = jnp.where(k == last, jnp.logaddexp(mass, read(links.log_stay, i)), mass)
            return (jnp.where(is_new, log_open, mass) if scores_vacancies else mass) + score, factor

        chosen, _, rows = choose(
            Offer(first, stop, decay, weigh, default, log_default), rows, uniform
        )

        row = read(rows, chosen)
        is_new = row[0] == -jnp.inf if scores_vacancies else chosen == opened
        mass = jnp.logaddexp(row[0] + read(links.log_pass, i), read(links.log_stop, i))
        flag = [is_new.astype(mass.dtype)[None]] if scores_vacancies else []
        row = jnp.concatenate([mass[None], scorer.put_in(i, row[own], is_new), *flag])
        rows = write(rows, chosen, row)
        # Reading an array before a write to it would make XLA copy it, so all these come after.
        log_mass = write(log_mass, i, jnp.where(home < oldest, jnp.inf, read(rows, chosen, 0)))
        cluster = write(cluster, i, chosen)
        if scores_vacancies:
            opened += read(rows, chosen)[-1] > 0
        else:
            opened = jnp.maximum(opened, chosen + 1)
            oldest += (oldest < chosen) & (read(rows, oldest, 0) < retire_below)
        return read(cluster, next_parent), chosen, oldest, opened, rows, cluster, log_mass

    # Roots are taken out of one spare row.
    zero, spare, size = jnp.int32(0), jnp.int32(len(vacant)), len(links.log_pass)
    rows = jnp.pad(vacant, ((0, 1), (1, int(scores_vacancies)))).at[:, 0].set(-jnp.inf)
    start = (spare, zero, zero, zero, rows, jnp.full(size + 1, spare), jnp.zeros(size))
    *_, rows, cluster, log_mass = native_loop(end, relink, start)
    return cluster[:-1], log_mass, rows[:, own]
