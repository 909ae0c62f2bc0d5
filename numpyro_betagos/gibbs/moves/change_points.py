"""A block update of change points, which the sweep cannot move.

The sweep relinks one observation with all that follows it, so it can neither shift the start of
a cluster nor insert or remove a short run. Call the gap before ``i`` *clean* if no link from
beyond ``i`` crosses it, and ``i`` is a root or is linked to ``i - 1``. Switching ``i`` between
these two leaves every gap as clean as it was. The move takes all clean gaps that are cut now,
adds others at random with rates that depend on the data only, and redraws which of these
candidates are cut, jointly, by dynamic programming. Dividing each cut's odds by its rate makes
this an exact Gibbs update, as in Rao and Teh's (2013) sampler for jump processes.
"""

from math import isqrt
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Family, Summary, pool
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.moves.change_point_filter import (
    LONGEST_CHAIN,
    FamilyRuns,
    draw_cuts,
    held_candidates,
)
from numpyro_betagos.gibbs.moves.change_point_rates import candidate_rates
from numpyro_betagos.process.labels import (
    INNOVATION,
    PERSISTENCE,
    follow_links,
    is_root,
    parents,
    positions,
)
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.running_sums import least_after
from numpyro_betagos.process.variates import open_uniforms, streams


class Candidates(NamedTuple):
    """The gaps that may be cut or joined, the rates of offering them, and the pieces between."""

    is_candidate: Array
    rate: Array
    piece: Array


def usual_offers(size: int) -> int:
    """The programme is quadratic in the number of candidates, so this keeps it linear in n."""
    return isqrt(size) + 2


@per_sequence
def redraw_change_points(
    key: Array, labels: Array, links: Links, family: Family, data: Summary, *, max_clusters: int
) -> tuple[Array, Array, Summary]:
    """Return new labels, their clusters, and the summary of each cluster."""

    def move() -> tuple[Array, Array, Summary]:
        offer_key, cut_key = streams(key, 2)
        given = labels, links, family, data
        gaps = offer_gaps(offer_key, *given, usual_offers(len(labels)), max_clusters=max_clusters)
        return redraw_gaps(cut_key, *given, gaps, max_clusters=max_clusters)

    def rest() -> tuple[Array, Array, Summary]:
        cluster = follow_links(labels)
        return labels, cluster, pool(family, data, cluster, max_clusters)

    def if_any() -> tuple[Array, Array, Summary]:
        return lax.cond((_clean_gaps(labels) & links.real).any(), move, rest)

    # Under long memory, without persistence, there is seldom a clean gap.
    return by_form(serial=if_any if links.log_stay is None else move, parallel=move)


@per_sequence
def offer_gaps(
    key: Array,
    labels: Array,
    links: Links,
    family: Family,
    data: Summary,
    expected: ArrayLike,
    *,
    max_clusters: int,
) -> Candidates:
    """Choose the candidates. ``data`` need only be rough, but must not depend on the labels."""
    size, index, root, clean = len(labels), positions(labels), is_root(labels), _clean_gaps(labels)
    offer_uniform, width_uniform, few_uniform, hold_uniform = open_uniforms(
        key, (size,), (), (), (size,)
    )

    # The parallel form needs short chains of candidates.
    few = jnp.where(few_uniform < 0.5, jnp.minimum(expected, LONGEST_CHAIN // 2), expected)
    offers = by_form(serial=lambda: jnp.full_like(few, expected), parallel=lambda: few)
    rate = candidate_rates(family, data, offers, width_uniform)
    offered = clean & links.real & (offer_uniform < rate)

    # Trees fall apart into pieces at the candidates. If there are too many, the move rests.
    fits = jnp.sum(root | offered) <= _capacity(size, max_clusters)
    candidate = fits & (offered | root & clean)
    candidate &= ~held_candidates(candidate, hold_uniform, LONGEST_CHAIN)
    return Candidates(candidate, rate, follow_links(jnp.where(candidate, index, labels)))


@per_sequence
def redraw_gaps(
    key: Array,
    labels: Array,
    links: Links,
    family: Family,
    data: Summary,
    gaps: Candidates,
    *,
    max_clusters: int,
) -> tuple[Array, Array, Summary]:
    """Draw which candidates are cut. Return what :func:`redraw_change_points` does."""
    size, index, root = len(labels), positions(labels), is_root(labels)
    (candidate, rate, piece), capacity = gaps, _capacity(size, max_clusters)
    path_uniform, kind_uniform = open_uniforms(key, (capacity,), (capacity,))
    opens = root | candidate
    count = jnp.sum(opens, dtype=jnp.int32)
    start = jnp.full(capacity, size).at[jnp.where(opens, piece, capacity)].set(index, mode="drop")
    pieces = pool(family, data, piece, capacity)

    def at_start(values: Array, back: int = 0) -> Array:
        return values.at[start - back].get(mode="clip", wrap_negative_indices=False)

    log_open, jump_share = map(at_start, links.opening())
    log_join, stay_share = map(at_start, links.or_staying(jnp.roll(links.log_stop, 1)))
    log_odds = log_open - log_join - jnp.log(at_start(rate))
    free = at_start(candidate) & (start < size)
    before = at_start(piece, 1)
    # A piece that no candidate touches stands aside. The others form chains, in order.
    followed = (
        jnp.zeros(capacity, bool).at[jnp.where(free, before, capacity)].set(True, mode="drop")
    )
    number, was_cut = positions(start), at_start(root)
    runs = FamilyRuns.of(family, pieces)
    cut = draw_cuts(*runs, log_odds, free, free | followed, was_cut, path_uniform, LONGEST_CHAIN)
    cut = jnp.where(free, cut, True) & (number < count)
    cut = jnp.where(cut.sum() <= max_clusters, cut, was_cut & (number < count))
    own = jnp.where(kind_uniform < jump_share, INNOVATION, start)
    joined = jnp.where(kind_uniform < stay_share, PERSISTENCE, start - 1)
    drawn = jnp.where(cut, own, joined).astype(labels.dtype)
    labels = labels.at[jnp.where(free, start, size)].set(drawn, mode="drop")
    cluster = follow_links(jnp.where(cut, number, before))
    return labels, cluster[piece], pool(family, pieces, cluster, max_clusters)


def _capacity(size: int, max_clusters: int) -> int:
    return min(size, max_clusters + 2 * usual_offers(size))


def _clean_gaps(labels: Array) -> Array:
    index, parent = positions(labels), parents(labels)
    reach = least_after(parent, len(labels))
    return (reach >= index) & (parent >= index - 1) & (index > 0)
