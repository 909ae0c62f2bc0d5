"""The change points of a sequence's labels, which the sweep cannot move.

The sweep relinks one observation with all that follows it, so it can neither shift the start of
a cluster nor insert or remove a short run. Call the gap before ``i`` *clean* if no link from
beyond ``i`` crosses it, and ``i`` is a root or is linked to ``i - 1``. Switching ``i`` between
these two leaves every gap as clean as it was, so :mod:`numpyro_betagos.gibbs.moves.cuts` can
redraw the clean gaps.
"""

from math import isqrt

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Family, Summary, pool
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.moves.change_point_filter import FamilyRuns
from numpyro_betagos.gibbs.moves.change_point_rates import candidate_rates
from numpyro_betagos.gibbs.moves.cuts import Gaps, OfferedPieces, offer_pieces, redraw_cuts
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
from numpyro_betagos.process.variates import open_uniform, streams

LONGEST_CHAIN = 96  # of candidates, in the parallel form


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
) -> OfferedPieces:
    """Choose the candidates. ``data`` need only be rough, but must not depend on the labels."""
    (width_key, offer_key), size = streams(key, 2), len(labels)
    rate = candidate_rates(family, data, expected, open_uniform(width_key, ()))
    gaps = Gaps(is_root(labels), _clean_gaps(labels) & links.real, rate)
    capacity = min(size, max_clusters + 2 * usual_offers(size))
    return offer_pieces(offer_key, gaps, capacity, LONGEST_CHAIN, labels)


@per_sequence
def redraw_gaps(
    key: Array,
    labels: Array,
    links: Links,
    family: Family,
    data: Summary,
    pieces: OfferedPieces,
    *,
    max_clusters: int,
) -> tuple[Array, Array, Summary]:
    """Draw which candidates are cut. Return what :func:`redraw_change_points` does."""
    (cut_key, kind_key), start = streams(key, 2), pieces.start
    pooled = pool(family, data, pieces.piece, len(start))
    log_open, jump_share = map(pieces.at_start, links.opening())
    log_join, stay_share = map(pieces.at_start, links.or_staying(jnp.roll(links.log_stop, 1)))
    runs = FamilyRuns.of(family, pooled)
    cut = redraw_cuts(cut_key, pieces, *runs, LONGEST_CHAIN, log_open - log_join)
    cut = jnp.where(cut.sum() <= max_clusters, cut, pieces.was_cut)

    kind = open_uniform(kind_key, start.shape)
    own = jnp.where(kind < jump_share, INNOVATION, start)
    joined = jnp.where(kind < stay_share, PERSISTENCE, start - 1)
    drawn = jnp.where(cut, own, joined).astype(labels.dtype)
    labels = labels.at[jnp.where(pieces.is_free, start, len(labels))].set(drawn, mode="drop")
    cluster = follow_links(jnp.where(cut, positions(start), pieces.at_start(pieces.piece, 1)))
    return labels, cluster[pieces.piece], pool(family, pooled, cluster, max_clusters)


def _clean_gaps(labels: Array) -> Array:
    index, parent = positions(labels), parents(labels)
    reach = least_after(parent, len(labels))
    return (reach >= index) & (parent >= index - 1) & (index > 0)
