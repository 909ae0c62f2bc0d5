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

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.choice import IMPOSSIBLE, Offer, choose_at_once, choose_in_turn
from numpyro_betagos.gibbs.partners import draw_partners, opening_odds
from numpyro_betagos.gibbs.serial import read, read_row, write, write_row
from numpyro_betagos.process.labels import INNOVATION, is_root, positions, unpadded
from numpyro_betagos.process.running import running_sum
from numpyro_betagos.process.variates import open_uniforms
from numpyro_betagos.process.weights import Weights

NEVER = -1e20  # Stands for log(0), and can be summed along a sequence without reaching IMPOSSIBLE.
_LEAST_MARGIN = 25.0  # nats

# Columns of the two arrays that the scan reads.
_PASS, _STOP, _OPEN, _UNIFORM, _RETIRE = range(5)
_NEXT_PARENT, _ROOM = range(2)


class Scorer(Protocol):
    """The likelihood's part in the sweep: a tree of arrays that describes the subtrees.

    ``i`` names the subtree under observation ``i``. The sweep keeps a few scalars for each
    cluster on the scorer's behalf.
    """

    def take_out(self, i: Array, cluster: list[Array]) -> list[Array]:
        """Return the leading scalars of a cluster that change when it loses subtree ``i``."""

    def score(self, i: Array, cluster: list[Array], is_new: Array) -> tuple[Array, Array]:
        """Return ``(s, f)`` such that the subtree's likelihood in a cluster is ``f * exp(s)``."""

    def put_in(self, i: Array, cluster: list[Array], is_new: Array) -> list[Array]:
        """Return the scalars of a cluster after it gains subtree ``i``."""


def sweep(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    scorer: Scorer,
    vacant: Array,
    log_new: Array | None,
    *,
    length: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Redraw every label of one sequence from its full conditional, in order.

    Args:
        key: A JAX random key.
        labels: The current labels, with no more clusters than ``vacant`` has rows.
        weights: The current weights.
        innovation: The probability of opening a cluster without walking.
        scorer: The likelihood.
        vacant: The scorer's scalars for each cluster that may open. Their number is the cap.
        log_new: The log likelihood of each subtree as a cluster of its own. With ``None``, the
            vacant rows are scored instead, and share the weight of opening equally. The last
            rows are withheld: the roots release one each, in order, as they are reached.
        length: Positions from here on are padding.

    Returns:
        The labels, and the final scalars of each observation's cluster.
    """
    index, real, root = positions(labels), unpadded(labels, length), is_root(labels)
    size, max_clusters = len(labels), len(vacant)
    end = jnp.asarray(size if length is None else length, jnp.int32)
    choice_uniform, partner_uniform, kind_uniform, margin_uniform = open_uniforms(
        key, *3 * [(size,)], ()
    )
    log_pass, log_stop = (jnp.maximum(part, NEVER) for part in weights)
    log_open, jump_share = opening_odds(log_pass, innovation)

    retire_below = log_open - _LEAST_MARGIN * lax.rsqrt(margin_uniform)
    if log_new is not None:
        log_open += log_new
    columns = [log_pass, log_stop, log_open, choice_uniform, retire_below]
    # Later roots count towards the cap.
    room = max_clusters + root - running_sum(root & real, reverse=True)
    parent = jnp.where(root, size, labels)
    integers = jnp.stack([jnp.roll(parent, -1), room * real], axis=1).astype(jnp.int32)

    scan = partial(_scan, scores_vacancies=log_new is None)
    cluster, log_mass, final = lax.platform_dependent(
        jnp.stack(columns, axis=1),
        integers,
        scorer,
        vacant,
        cpu=partial(scan, choose_in_turn, end),
        default=partial(scan, choose_at_once, jnp.int32(size)),
    )

    cluster = jnp.where(real, cluster, cluster[end - 1])
    opens = jax.ops.segment_min(index, cluster, max_clusters)[cluster] == index
    partner = draw_partners(cluster, log_stop - log_mass, partner_uniform, max_clusters)
    own = jnp.where(kind_uniform < jump_share, INNOVATION, index)
    drawn = jnp.where(opens, own, partner).astype(labels.dtype)
    return jnp.where(real & (log_mass < jnp.inf), drawn, labels), final[cluster]


def _scan(
    choose: Callable[[Offer, Array, Array], tuple[Array, Array, Array]],
    end: Array,
    reals: Array,
    integers: Array,
    scorer: Scorer,
    vacant: Array,
    *,
    scores_vacancies: bool,
) -> tuple[Array, Array, Array]:
    """Return each observation's cluster, that cluster's log mass just after, and the final rows.

    The mass is set to ``inf`` for a label that was left alone. A cluster's row holds its log mass,
    the scorer's scalars and, if vacancies are scored, whether its latest member opened it.
    """
    own = slice(1, 1 + vacant.shape[1])

    def relink(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        home, last, oldest, opened, rows, cluster, log_mass = state
        if changed := scorer.take_out(i, read_row(rows, home)[own]):
            rows = write_row(rows, home, changed, first=1)
        room, log_open = read(integers, i, _ROOM), read(reals, i, _OPEN)
        if scores_vacancies:
            first, stop, default, log_default = (
                zero,
                room,
                home,
                jnp.full_like(log_open, IMPOSSIBLE),
            )
            log_open -= jnp.log((room - opened).astype(log_open.dtype))
        else:
            first, stop, default = oldest, opened, jnp.where(home < oldest, home, opened)
            log_default = jnp.where(opened < room, log_open, IMPOSSIBLE)
            log_default = jnp.where(home < oldest, -IMPOSSIBLE, log_default)

        def decay(k: Array, row: list[Array]) -> list[Array]:
            return [row[0] + jnp.where(k == last, 0, read(reals, i - 1, _PASS))]

        def weigh(row: list[Array]) -> tuple[Array, Array]:
            is_new = row[0] == -jnp.inf
            score, factor = scorer.score(i, row[own], is_new)
            mass = jnp.where(is_new, log_open, row[0]) if scores_vacancies else row[0]
            return mass + score, factor

        offer = Offer(first, stop, decay, weigh, default, log_default)
        chosen, _, rows = choose(offer, rows, read(reals, i, _UNIFORM))

        row = read_row(rows, chosen)
        is_new = row[0] == -jnp.inf if scores_vacancies else chosen == opened
        mass = jnp.logaddexp(row[0] + read(reals, i, _PASS), read(reals, i, _STOP))
        flag = [is_new.astype(mass.dtype)] if scores_vacancies else []
        rows = write_row(rows, chosen, [mass, *scorer.put_in(i, row[own], is_new), *flag])
        # Reading an array before a write to it would make XLA copy it, so all these come after.
        log_mass = write(log_mass, i, jnp.where(home < oldest, jnp.inf, read(rows, chosen, 0)))
        cluster = write(cluster, i, chosen)
        if scores_vacancies:
            opened += read_row(rows, chosen)[-1] > 0
        else:
            opened = jnp.maximum(opened, chosen + 1)
            oldest += (oldest < chosen) & (read(rows, oldest, 0) < read(reals, i, _RETIRE))
        home = read(cluster, read(integers, i, _NEXT_PARENT))
        return home, chosen, oldest, opened, rows, cluster, log_mass

    # Roots are taken out of one spare row.
    zero, spare = jnp.int32(0), jnp.int32(len(vacant))
    rows = jnp.pad(vacant, ((0, 1), (1, int(scores_vacancies)))).at[:, 0].set(-jnp.inf)
    start = (spare, zero, zero, zero, rows, jnp.full(len(reals) + 1, spare), reals[:, _PASS])
    *_, rows, cluster, log_mass = lax.fori_loop(zero, end, relink, start)
    return cluster[:-1], log_mass, rows[:, own]
