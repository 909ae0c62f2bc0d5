"""Carrying posterior draws forward through later observations, with a small filter for each."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from numpyro_betagos.evidence.fitted import PastDraws
from numpyro_betagos.evidence.slots import Result, with_enough_slots
from numpyro_betagos.filtering.particles import Particles, resume
from numpyro_betagos.filtering.sequence import Filterable, Params, Sequential
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.inference.clustering import over_sequences
from numpyro_betagos.process.labels import cluster_ids
from numpyro_betagos.process.loop_forms import for_device
from numpyro_betagos.process.weights import Weights

_DRAWS_AT_ONCE, _BLOCKS, _SHORTEST_BLOCK, _FIRST_SLOTS = 32, 32, 16, 16
_UNEVEN = 0.5  # the effective share of the filters below which they are resampled


class Scored(NamedTuple):
    """The log predictive densities of consecutive observations, and whether each was seen."""

    log_predictive: np.ndarray
    seen: np.ndarray


class Forward:
    """The compiled programs for one model of a series of this ``length``."""

    def __init__(self, model: Filterable, length: int, num_particles: int) -> None:
        self.model, self._length, self._num_particles = model, length, num_particles
        self._slots = _FIRST_SLOTS
        self._begin = jax.jit(self._begin_each, static_argnums=0)
        self._advance = jax.jit(partial(_over_draws, self._advance_one))

    def scores(self, key: Array, draws: PastDraws, least_share: float = 0.0) -> Scored:
        """Score the observations after the draws' past, each given all before it.

        A draw's weight is the density that it has given to the scored observations so far. When
        the weights grow uneven, the heavy draws take over the filters of the light ones. The scores
        stop where the effective number of distinct draws falls below ``least_share`` of them.
        """
        with for_device():
            run = partial(self._scores, key, draws, least_share)
            scored, self._slots = with_enough_slots(run, self._slots)
        return scored

    def _scores(
        self, key: Array, draws: PastDraws, least_share: float, slots: int
    ) -> tuple[Scored, Array]:
        known, count = draws.pairing.shape[-1], len(draws.pairing)
        first_keys, keys = jax.random.split(key, (2, count))
        past = draws.padded(self._length) if known else draws._replace(pairing=None, level=None)
        particles = self._begin(slots, (first_keys, past), known)
        params, source, log_weight = draws.params, np.arange(count), np.zeros(count)
        block, parts = max(self._length // _BLOCKS, _SHORTEST_BLOCK), []
        for start in range(known, self._length, block):
            stop = min(start + block, self._length)
            particles, terms, seen = self._advance((keys, params, particles), start, stop)
            scores, weight = _mixed(log_weight, np.asarray(terms, float)[:, start:stop], start)
            share = _effective_share((source == np.arange(count)[:, None]) @ weight[:, :-1])
            end = np.append(share < least_share, True).argmax()
            parts.append(scores[:end])
            if end < len(scores):
                break
            with np.errstate(divide="ignore"):
                log_weight = np.log(weight[:, -1])
            if _effective_share(weight[:, -1]) < _UNEVEN:
                kept, log_weight = _resampled(jax.random.fold_in(key, stop), weight[:, -1])
                params, source, particles = jax.tree.map(
                    itemgetter(kept), (params, source, particles)
                )
        scores = np.concatenate(parts)
        forgotten = np.average(particles.forgotten, -1, np.exp(particles.log_weight))
        return Scored(scores, np.asarray(seen)[0, known : known + len(scores)]), jnp.nanmean(
            forgotten
        )

    def _begin_each(self, slots: int, each: tuple[Array, PastDraws], known: Array) -> Particles:
        return _over_draws(partial(self._begin_one, slots), each, known)

    def _begin_one(self, slots: int, key: Array, draw: PastDraws, known: Array) -> Particles:
        given, (data_key, weights_key) = self.model.at(draw.params), jax.random.split(key)
        batch, count = given.prior.batch_shape, self._num_particles
        if draw.pairing is None:
            return over_sequences(
                lambda _, own: own.start(count, slots), key, batch, given.sequential
            )

        def one(_: Array, own: Sequential, data: Summary, ids: Array, w: Weights) -> Particles:
            w = jax.tree.map(lambda x: x[None], w)
            single = resume(own.family, data, ids[None], w, slots=slots, length=known)
            copies = single.at(jnp.zeros(count, jnp.int32))
            return copies._replace(log_weight=copies.log_weight - np.log(count))

        data = self.model.past(data_key, draw.params, draw.level)
        weights = given.prior.sample_weights(weights_key, draw.pairing, known)
        ids = cluster_ids(draw.pairing)
        return over_sequences(one, key, batch, given.sequential, data, ids, weights)

    def _advance_one(
        self, key: Array, params: Params, particles: Particles, start: Array, stop: Array
    ) -> tuple[Particles, Array, Array]:
        given = self.model.at(params)
        batch, sequences = given.prior.batch_shape, given.sequential

        def advance(i: Array, state: tuple[Particles, Array]) -> tuple[Particles, Array]:
            particles, terms = over_sequences(_advance, key, batch, sequences, state[0])
            return particles, state[1].at[i].set(terms.sum())

        particles, terms = lax.fori_loop(start, stop, advance, (particles, jnp.zeros(self._length)))
        return particles, terms, given.seen.reshape(-1, self._length).any(0)


def impossible(position: int) -> ValueError:
    return ValueError(
        f"The model gives the observation at position {position} no density. If it is missing, "
        "mask it in the likelihood; otherwise check it, and the model's parameters."
    )


def _mixed(log_weight: np.ndarray, terms: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores of the draws' mixture, and their weights before each and after the last."""
    joint = np.column_stack([log_weight, np.where(np.isnan(terms), -np.inf, terms)]).cumsum(1)
    total = logsumexp(joint, 0)
    if (lost := np.flatnonzero(~np.isfinite(total))).size:
        raise impossible(start + lost[0] - 1)
    return np.diff(total), np.exp(joint - total)


def _effective_share(weight: np.ndarray) -> np.ndarray:
    return 1 / (len(weight) * np.square(weight).sum(0))


def _resampled(key: Array, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Copy the draws in proportion to their weights. Return which, and their new log weights."""
    points = (np.arange(len(weight)) + float(jax.random.uniform(key))) / len(weight)
    return np.cumsum(weight)[:-1].searchsorted(points, "right"), np.zeros(len(weight))


def _advance(key: Array, sequence: Sequential, particles: Particles) -> tuple[Particles, Array]:
    return sequence.advance(key, particles)


def _over_draws(function: Callable[..., Result], each: tuple, *common: Array) -> Result:
    return lax.map(lambda own: function(*own, *common), each, batch_size=_DRAWS_AT_ONCE)
