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

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.candidates import candidate_rates
from numpyro_betagos.gibbs.choice import draw
from numpyro_betagos.gibbs.evidence import Evidence, pool, predictive
from numpyro_betagos.gibbs.partners import opening_odds
from numpyro_betagos.gibbs.serial import read, write
from numpyro_betagos.gibbs.sweep import NEVER
from numpyro_betagos.process.labels import INNOVATION, follow_links, is_root, positions, unpadded
from numpyro_betagos.process.variates import open_uniform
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
    uniform = open_uniform(key, (size + 2 * capacity + 1,))
    offer_uniform = uniform[:size]
    path_uniform, kind_uniform = uniform[size:-1].reshape(2, capacity)

    rate = candidate_rates(evidence, expected, uniform[-1])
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
    cut = _draw_cuts(pieces, log_odds, free, free | followed, count, path_uniform)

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
    reach = lax.cummin(jnp.roll(parent, -1).at[-1].set(len(labels)), reverse=True)
    return (reach >= index) & (parent >= index - 1) & (index > 0)


def _draw_cuts(
    pieces: Evidence, log_odds: Array, free: Array, chained: Array, count: Array, uniform: Array
) -> Array:
    """Draw which pieces start a run, by filtering forward over where the current run started.

    Args:
        pieces: The evidence in each piece.
        log_odds: The odds that a piece starts a run, rather than continuing one.
        free: Whether a piece may continue the run before it.
        chained: Whether a piece takes part at all.
        count: How many pieces there are.
        uniform: An open uniform variate for each piece.
    """
    number = positions(free)
    taking_part = chained & (number < count)
    total = jnp.sum(taking_part, dtype=jnp.int32)
    place = jnp.where(taking_part, jnp.cumsum(taking_part) - 1, len(number))
    order = jnp.zeros_like(number).at[place].set(number, mode="drop")
    rows = jnp.stack([*pieces, log_odds, free, uniform], axis=1)[order]

    def extend(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        log_weight, known, mean, earlier, last = state
        value, precision, odds, may_join, uniform = read(rows, j)
        earlier = write(earlier, j, last)
        # Only the ratio of starting to continuing matters, so shift the larger to zero.
        log_weight = jnp.where(may_join > 0, log_weight - jnp.maximum(odds, 0), -jnp.inf)
        log_weight = jnp.where(number == j, jnp.minimum(odds, 0) * may_join, log_weight)
        known, mean = jnp.where(number == j, 1, known), jnp.where(number == j, 0, mean)
        score, factor = predictive(known, precision, value - mean)
        log_weight += score + jnp.log(factor)
        last, log_total = draw(log_weight, uniform)
        mean += (value - mean) * (precision / (known + precision))
        return log_weight - log_total, known + precision, mean, earlier, last

    ones = jnp.ones_like(log_odds)
    start = (-jnp.inf * ones, ones, 0 * ones, jnp.zeros_like(number), jnp.int32(0))
    *_, earlier, last = lax.fori_loop(jnp.int32(0), total, extend, start)

    def trace_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        j, cut = state
        return read(earlier, j), write(cut, j, jnp.bool_(True))

    _, cut = lax.while_loop(lambda state: state[0] > 0, trace_back, (last, number == 0))
    return cut.at[place].get(mode="clip")
