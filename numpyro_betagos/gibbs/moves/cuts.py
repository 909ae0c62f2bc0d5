"""The block update of change points, for any prior of runs and any likelihood of a run.

The *candidates* are gaps that are cut now, and others that are offered at random, with chances that
depend on the data only. They part the observations into *pieces*. Which candidates are cut is then
drawn jointly, by dynamic programming. Dividing each cut's odds by its chance of being offered makes
this an exact Gibbs update, as in Rao and Teh's (2013) sampler for jump processes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.moves.change_point_filter import RunLikelihood, draw_cuts
from numpyro_betagos.process.labels import follow_links, positions
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniform, open_uniforms, streams

_MOST_KEPT = 7 / 8  # of the candidates, if there are too many for the parallel form


class Gaps(NamedTuple):
    """The gap before each observation.

    Attributes:
        is_cut: Whether a cluster opens there.
        may_switch: Whether it may be cut or joined. Switching gaps must not change this.
        offer: Its chance to be a candidate if it is joined.
        release: Its chance if it is cut. The programme is quadratic in the length of a chain of
            candidates, and a cut that is not released ends one.
        is_break: Whether a sequence starts there, if several lie end to end.
    """

    is_cut: Array
    may_switch: Array
    offer: Array
    release: ArrayLike = 1.0
    is_break: ArrayLike = False


class OfferedPieces(NamedTuple):
    """Each observation's ``piece``, and then a value for each piece. Spare pieces come last.

    Attributes:
        piece: The pieces are numbered by first appearance.
        start: A piece's first observation, or the number of observations if it is spare.
        is_free: Whether the gap before that is a candidate.
        was_cut: Whether that gap is cut.
        log_offer: What being offered takes off the log odds of cutting it.
    """

    piece: Array
    start: Array
    is_free: Array
    was_cut: Array
    log_offer: Array

    @property
    def is_used(self) -> Array:
        return self.start < len(self.piece)

    def at_start(self, values: Array, back: int = 0) -> Array:
        """Return the value of each piece's first observation, or of one further ``back``."""
        return _at(values, self.start - back)


def offer_pieces(
    key: Array, gaps: Gaps, capacity: int, longest: int, labels: Array | None = None
) -> OfferedPieces:
    """Choose the candidates.

    Args:
        key: A JAX random key.
        gaps: Which are cut, and which may switch.
        capacity: With more pieces than this, the move rests.
        longest: The most candidates in a chain of the parallel form.
        labels: The links, unless every observation that is not cut follows its neighbour.
    """
    (offer_key, thin_key), index = streams(key, 2), positions(gaps.is_cut)
    chance = jnp.where(gaps.is_cut, gaps.release, gaps.offer)
    offered = gaps.may_switch & (open_uniform(offer_key, index.shape) < chance)
    candidate = by_form(
        serial=lambda: offered, parallel=lambda: _thinned(thin_key, offered, gaps, longest)
    )
    candidate &= jnp.sum(candidate | gaps.is_cut) <= capacity
    opens = candidate | gaps.is_cut
    if labels is None:
        piece = running_sum(opens) - 1
    else:
        piece = follow_links(jnp.where(candidate, index, labels))
    place = jnp.where(opens, piece, capacity)
    start = jnp.full(capacity, len(index), index.dtype).at[place].set(index, mode="drop")
    is_free, was_cut = (
        _at(flag, start) & (start < len(index)) for flag in (candidate, gaps.is_cut)
    )
    log_offer = jnp.log(jnp.where(is_free, _at(gaps.offer / gaps.release, start), 1))
    return OfferedPieces(piece, start, is_free, was_cut, log_offer)


def redraw_cuts(
    key: Array,
    pieces: OfferedPieces,
    likelihood: RunLikelihood,
    rows: Array,
    longest: int,
    log_odds: ArrayLike = 0.0,
) -> Array:
    """Return whether each piece starts a run.

    Args:
        key: A JAX random key.
        pieces: What :func:`offer_pieces` gave.
        likelihood: That of a run.
        rows: What it needs to know of each piece.
        longest: As for :func:`offer_pieces`.
        log_odds: The prior odds of cutting before each piece, unless the likelihood has them.
    """
    free, count = pieces.is_free, len(pieces.start)
    before = jnp.where(free, pieces.at_start(pieces.piece, 1), count)
    # A piece that no candidate touches stands aside. The others form chains, in order.
    chained = free | jnp.zeros_like(free).at[before].set(True, mode="drop")
    chains = free, chained, pieces.was_cut, open_uniform(key, (count,)), longest
    cut = draw_cuts(likelihood, rows, -pieces.log_offer + log_odds, *chains)
    return jnp.where(free, cut, pieces.was_cut)


def _thinned(key: Array, candidate: Array, gaps: Gaps, longest: int) -> Array:
    """Keep a random share of the candidates, cut or not, since a chain that is too long rests.

    If many are cut, those that are dropped end the chains. If few are, only a small share helps.
    """
    uniform, power = open_uniforms(key, candidate.shape, ())
    count = running_sum(candidate)
    most = jnp.max(count - lax.cummax(jnp.where(gaps.is_break, count, 0)))
    share = _MOST_KEPT * (longest / (2 * most + 1)) ** power
    return candidate & ((most < longest) | (uniform < share))


def _at(values: Array, place: Array) -> Array:
    return values.at[place].get(mode="clip", wrap_negative_indices=False)
