"""Carrying posterior draws forward through later observations."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp

from numpyro_betagos.evidence import draw_filters
from numpyro_betagos.evidence.fitted import PastDraws
from numpyro_betagos.evidence.running import compiled, impossible, with_enough_slots
from numpyro_betagos.filtering.sequence import Filterable
from numpyro_betagos.process.loop_forms import for_device

_BLOCKS, _SHORTEST_BLOCK = 32, 16
_UNEVEN = 0.5  # the effective share of the filters below which they are resampled


class Scored(NamedTuple):
    """The log predictive densities of consecutive observations, and whether each was seen."""

    log_predictive: np.ndarray
    seen: np.ndarray


class Forward:
    """The compiled programs for one model of a series of this ``length``."""

    def __init__(self, model: Filterable, length: int, num_particles: int) -> None:
        self.model, self._length, self._num_particles = model, length, num_particles
        self._slots = model.slots
        self._begin = compiled(draw_filters.begin, model, "count", "slots")
        self._advance = compiled(draw_filters.advance, model)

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
        past = draws.padded(self._length) if known else draws
        particles = self._begin(first_keys, past, known, count=self._num_particles, slots=slots)
        params, source, log_weight = draws.params, np.arange(count), np.zeros(count)
        block, parts = max(self._length // _BLOCKS, _SHORTEST_BLOCK), []
        for start in range(known, self._length, block):
            stop = min(start + block, self._length)
            particles, terms, seen = self._advance(keys, params, particles, start, stop)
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
        is_seen = np.asarray(seen)[0, known : known + len(scores)]
        forgotten = np.average(particles.forgotten, -1, np.exp(particles.log_weight))
        return Scored(scores, is_seen), jnp.nanmean(forgotten)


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
