"""A block update of change points, which the sweep cannot move.

The sweep relinks one observation with all that follows it, so it can neither shift the start of
a cluster nor insert or remove a short run. Call the gap before ``i`` *clean* if no link from
beyond ``i`` crosses it, and ``i`` is a root or is paired with ``i - 1``. Switching ``i`` between
these two leaves every gap as clean as it was. The move takes all clean gaps that are cut now,
adds others at random with rates that depend on the data only, and redraws which of these
candidates are cut, jointly, by dynamic programming. Dividing each cut's odds by its rate makes
this an exact Gibbs update, as in Rao and Teh's (2013) sampler for jump processes.
"""

from math import isqrt

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.candidates import candidate_rates
from numpyro_betagos.gibbs.cuts import draw_cuts
from numpyro_betagos.gibbs.evidence import Evidence, pool
from numpyro_betagos.gibbs.partners import opening_odds
from numpyro_betagos.gibbs.sweep import NEVER
from numpyro_betagos.process.labels import INNOVATION, follow_links, is_root, positions, unpadded
from numpyro_betagos.process.running import least_after
from numpyro_betagos.process.variates import open_uniforms
from numpyro_betagos.process.weights import Weights


def recut(
    key: Array,
    labels: Array,
    weights: Weights,
    innovation: ArrayLike,
    evidence: Evidence,
    *,
    max_clusters: int,
    length: ArrayLike | None = None,
) -> tuple[Array, Array, Evidence]:
    """Redraw the change points of one sequence, given standardised evidence.

    Returns:
        The labels, their clusters, and the pooled evidence of each cluster.
    """
    size, index, root = len(labels), positions(labels), is_root(labels)
    # The programme is quadratic in the number of candidates, so this keeps it linear in n.
    expected = isqrt(size) + 2
    capacity = min(size, max_clusters + 2 * expected)
    offer_uniform, path_uniform, kind_uniform, width_uniform = open_uniforms(
        key, (size,), (capacity,), (capacity,), ()
    )

    rate = candidate_rates(evidence, expected, width_uniform)
    offered = _clean_gaps(labels) & unpadded(labels, length) & (offer_uniform < rate)
    # Trees fall apart into pieces at the candidates. If there are too many, the move rests.
    fits = jnp.sum(root | offered) <= capacity
    candidate = fits & (offered | root & _clean_gaps(labels))
    opens = root | candidate
    piece = follow_links(jnp.where(candidate, index, labels))
    count = jnp.sum(opens, dtype=jnp.int32)
    start = jnp.full(capacity, size).at[jnp.where(opens, piece, capacity)].set(index, mode="drop")
    pieces = pool(evidence, piece, capacity)

    def at_start(values: Array, back: int = 0) -> Array:
        return values.at[start - back].get(mode="clip", wrap_negative_indices=False)

    log_open, jump_share = opening_odds(jnp.maximum(weights.log_pass, NEVER), innovation)
    log_odds = at_start(log_open) - jnp.maximum(at_start(weights.log_stop, 1), NEVER)
    log_odds -= jnp.log(at_start(rate))
    free = at_start(candidate) & (start < size)
    before = at_start(piece, 1)
    # A piece that no candidate touches stands aside. The others form chains, in order.
    followed = (
        jnp.zeros(capacity, bool).at[jnp.where(free, before, capacity)].set(True, mode="drop")
    )
    cut = draw_cuts(pieces, log_odds, free, free | followed, path_uniform)

    number = positions(start)
    was_cut = at_start(root)
    cut = jnp.where(free, cut, True) & (number < count)
    cut = jnp.where(cut.sum() <= max_clusters, cut, was_cut & (number < count))
    own = jnp.where(kind_uniform < at_start(jump_share), INNOVATION, start)
    drawn = jnp.where(cut, own, start - 1).astype(labels.dtype)
    labels = labels.at[jnp.where(free, start, size)].set(drawn, mode="drop")
    cluster = follow_links(jnp.where(cut, number, before))
    return labels, cluster[piece], pool(pieces, cluster, max_clusters)


def _clean_gaps(labels: Array) -> Array:
    index = positions(labels)
    parent = jnp.where(is_root(labels), index, labels)
    reach = least_after(parent, len(labels))
    return (reach >= index) & (parent >= index - 1) & (index > 0)
