"""A small filter for each posterior draw. Every array has a first axis of draws."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.evidence.fitted import PastDraws
from numpyro_betagos.filtering.particles import Particles, resume
from numpyro_betagos.filtering.sequence import Filterable, Params, Sequential
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.inference.clustering import over_sequences
from numpyro_betagos.process.labels import cluster_ids
from numpyro_betagos.process.weights import Weights

_DRAWS_AT_ONCE = 32


def begin(
    model: Filterable, keys: Array, draws: PastDraws, known: Array, *, count: int, slots: int
) -> Particles:
    """Return ``count`` particles after each draw's first ``known`` observations, if it has any."""

    def resumed(_: Array, own: Sequential, data: Summary, ids: Array, drawn: Weights) -> Particles:
        return resume(own.family, data, ids, drawn, known, num_particles=count, slots=slots)

    def one(key: Array, params: Params, pairing: Array, level: Array | None) -> Particles:
        given, (data_key, weights_key) = model.at(params), jax.random.split(key)
        each = key, given.prior.batch_shape, given.sequential
        if not pairing.size:
            return over_sequences(lambda _, own: own.start(count, slots), *each)
        data = model.past(data_key, params, level)
        weights = given.prior.sample_weights(weights_key, pairing, known)
        return over_sequences(resumed, *each, data, cluster_ids(pairing), weights)

    return lax.map(lambda own: one(*own), (keys, *draws), batch_size=_DRAWS_AT_ONCE)


def advance(
    model: Filterable, keys: Array, params: Params, particles: Particles, start: Array, stop: Array
) -> tuple[Particles, Array, Array]:
    """Filter from ``start`` to ``stop``.

    Returns:
        The particles; and for every position of the series its log predictive density, summed over
        a batch of sequences and zero outside that range, and whether anything was seen there.
    """

    def one(key: Array, params: Params, particles: Particles) -> tuple[Particles, Array, Array]:
        given = model.at(params)
        each, length = (key, given.prior.batch_shape, given.sequential), given.prior.length

        def visit(i: Array, state: tuple[Particles, Array]) -> tuple[Particles, Array]:
            particles, terms = over_sequences(lambda k, own, p: own.advance(k, p), *each, state[0])
            return particles, state[1].at[i].set(terms.sum())

        particles, terms = lax.fori_loop(start, stop, visit, (particles, jnp.zeros(length)))
        return particles, terms, given.seen.reshape(-1, length).any(0)

    return lax.map(lambda own: one(*own), (keys, params, particles), batch_size=_DRAWS_AT_ONCE)
