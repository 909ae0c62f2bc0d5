"""Moving the sites that shape the prior, such as ``alpha``, with the labels summed out.

The labels pin those sites far more tightly than the clusters do. Here the clusters and the
weights' noise are held, the sites take a joint random walk, and the labels are drawn afresh. The
walk learns its shape during warm-up, as in Vihola's (2012) robust adaptive Metropolis.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from numpyro_betagos.gibbs.cluster_prior import log_prior_terms
from numpyro_betagos.gibbs.label_draws import draw_labels
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.moves.weight_noise import WeightNoise
from numpyro_betagos.inference.clustering import over_sequences
from numpyro_betagos.inference.density import Density, Values, centred, log_jacobians, unconstrain
from numpyro_betagos.inference.layout import Process, Trace
from numpyro_betagos.inference.paths.conditional import conditional
from numpyro_betagos.inference.site_distributions import prior_and_lengths
from numpyro_betagos.inference.structure.program import sites_read
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.process.labels import link_counts, positions
from numpyro_betagos.process.variates import open_uniforms, to_normal
from numpyro_betagos.process.walk import log_walking

_PROPOSALS = 5
_ACCEPTED = 0.3
_MOST_NUMBERS = 16  # A random walk gets nowhere in more dimensions.


class Walk(NamedTuple):
    """Where the sites are, unconstrained, and a square root of the covariance of their steps."""

    position: Values
    factor: Array

    @classmethod
    def start(cls, position: Values) -> "Walk":
        return cls(position, 0.1 * jnp.eye(sum(value.size for value in position.values())))


def shaping_sites(density: Density, values: Values) -> tuple[str, ...]:
    """Return the continuous sites that any process's prior depends on, the smallest first."""
    found = {name for p in density.layout.processes for name in _sites_of(density, values, p)}
    names = sorted(found, key=lambda name: (values[name].size, name))
    while sum(values[name].size for name in names) > _MOST_NUMBERS:
        names.pop()
    return tuple(names)


def update_shaping(
    key: Array, density: Density, values: Values, walk: Walk, iteration: Array, num_warmup: int
) -> tuple[Values, Walk]:
    """Move the sites, and redraw the labels of the processes that they shape."""
    processes = [p for p in density.layout.processes if _can_sum_labels(density, values, p)]
    if not processes:
        return values, walk
    walk_key, *keys = jax.random.split(key, 1 + 2 * len(processes))
    trace = density.trace(values)
    noises = {p: _draw_noise(keys.pop(), trace, p) for p in processes}

    def terms(position: Values) -> list[Array]:
        trace = density.trace(values, position)
        others = density.terms(trace, without=tuple(p.labels for p in processes)).values()
        own = [_log_prior(trace, process, noise) for process, noise in noises.items()]
        return [*others, *own, *log_jacobians(trace, position)]

    start = unconstrain(trace, walk.position)
    flat, unravel = ravel_pytree(start)
    log_density = centred(lambda flat: terms(unravel(flat)), flat)

    def propose(state: tuple[Array, ...], noise: tuple[Array, ...]) -> tuple[tuple, None]:
        (position, current, factor), (step, uniform, number) = state, noise
        proposal = position + (factor @ step).astype(position.dtype)
        proposed = log_density(proposal)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(proposed - current, 0)))
        rate = jnp.minimum(1, len(step) * (iteration * _PROPOSALS + number) ** (-2 / 3))
        stretch = jnp.sqrt(1 + (iteration < num_warmup) * rate * (chance - _ACCEPTED)) - 1
        factor += stretch * jnp.outer(factor @ step, step) / (step @ step)
        moved = jax.tree.map(partial(jnp.where, uniform < chance), (proposal, proposed), state[:2])
        return (*moved, factor), None

    steps, accepts = open_uniforms(walk_key, (_PROPOSALS, len(flat)), (_PROPOSALS,))
    noise = to_normal(steps), accepts, 1.0 + jnp.arange(_PROPOSALS)
    (flat, _, factor), _ = lax.scan(propose, (flat, jnp.zeros(()), walk.factor), noise)

    trace = density.trace(values, unravel(flat))
    values = density.values(trace)
    for process, noise_of_weights in noises.items():
        links, cluster = _links(trace, process, noise_of_weights)[0], values[process.cluster]
        redraw = partial(draw_labels, count=process.max_clusters)
        labels = over_sequences(redraw, keys.pop(), cluster.shape[:-1], cluster, links)
        values[process.labels] = labels.astype(values[process.labels].dtype)
    return values, Walk(unravel(flat), factor)


def _sites_of(density: Density, values: Values, process: Process) -> list[str]:
    def weights(sites: Values) -> tuple[Array, ...]:
        prior = prior_and_lengths(density.trace(values | sites)[process.labels]["fn"])[0]
        return *prior.mean_weights(), prior.innovation, prior.persistence

    return sites_read(weights, {name: values[name] for name in density.layout.continuous})


def _can_sum_labels(density: Density, values: Values, process: Process) -> bool:
    given = conditional(density, values, process)
    return (
        type(given.prior) in (BetaGOS, GOS)
        and not any(process.labels in site.owners for site in density.summed)
        and not process.is_shared
        and given.proof.name != "general"
        and bool(set(_sites_of(density, values, process)) & set(density.layout.shaping))
    )


def _draw_noise(key: Array, trace: Trace, process: Process) -> WeightNoise | None:
    prior, lengths = prior_and_lengths(trace[process.labels]["fn"])
    if not isinstance(prior, BetaGOS):
        return None
    counts = link_counts(trace[process.labels]["value"], lengths)
    return WeightNoise.draw(key, prior.alpha, prior.beta, counts)


def _links(trace: Trace, process: Process, noise: WeightNoise | None) -> tuple[Links, Array]:
    """Return the links, and the log density of the noise and of the chances of walking."""
    prior, lengths = prior_and_lengths(trace[process.labels]["fn"])
    log_density = log_walking(prior.innovation, prior.persistence)
    log_density = jnp.where(positions(log_density) > 0, log_density, 0)
    weights = prior.mean_weights()
    if noise is not None:
        weights, of_noise = noise.weights(prior.alpha, prior.beta)
        log_density += of_noise
    return Links.of(prior, weights, lengths), log_density


def _log_prior(trace: Trace, process: Process, noise: WeightNoise | None) -> Array:
    (links, log_density), cluster = _links(trace, process, noise), trace[process.cluster]["value"]
    terms = partial(log_prior_terms, count=process.max_clusters)
    for _ in cluster.shape[:-1]:
        terms = jax.vmap(terms)
    return jnp.where(links.real, terms(cluster, links) + log_density, 0)
