"""Data-driven starting labels that differ between chains.

From too few clusters the sweep can stay stuck for a long time, above all under short memory,
whereas it soon merges spare ones. Several starts are built: runs found by merging neighbours and
then grouped by level, and groups of similar values regardless of order, from few to many. The one
with the highest joint density is used, or a slightly finer one if it groups by value.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.evidence import Evidence, pool
from numpyro_betagos.gibbs.merging import merge_neighbours
from numpyro_betagos.gibbs.partners import opening_odds
from numpyro_betagos.gibbs.serial import in_turn_on_cpu, read, write
from numpyro_betagos.gibbs.sweep import NEVER
from numpyro_betagos.process.labels import INNOVATION, positions, unpadded
from numpyro_betagos.process.variates import open_uniforms
from numpyro_betagos.process.weights import Weights

_GROUPS = (2, 3, 4, 6, 8, 11, 16)
_BINS = 1024
_DIFFERENCES = 2048
_OPENING_COST = 3.0  # nats that a new atom is taken to cost, beyond the labels' prior


def initial_labels(
    key: Array,
    evidence: Evidence,
    mean_weights: Weights,
    innovation: ArrayLike,
    *,
    max_clusters: int,
    length: ArrayLike | None = None,
) -> Array:
    """Return labels for one sequence that roughly fit its data.

    Args:
        key: A JAX random key. Different keys give different starts.
        evidence: The observations. Only the ratios of their precisions matter.
        mean_weights: The prior means of the weights.
        innovation: The probability of opening a cluster without walking.
        max_clusters: The start has no more clusters than this.
        length: Positions from here on are padding.
    """
    return _start(key, evidence, mean_weights, innovation, length, max_clusters=max_clusters)


@in_turn_on_cpu
def _start(
    key: Array,
    evidence: Evidence,
    mean_weights: Weights,
    innovation: ArrayLike,
    length: ArrayLike | None,
    *,
    max_clusters: int,
) -> Array:
    real = unpadded(evidence.value, length)
    seen = real & (evidence.precision > 0) & jnp.isfinite(evidence.value + evidence.precision)
    size, index, count = len(seen), positions(seen), jnp.maximum(seen.sum(), 1)
    weight = jnp.where(seen, evidence.precision, 0)
    weight = (weight / jnp.maximum(weight.max(), 1e-30)).astype(float)
    value = jnp.where(seen, evidence.value - evidence.value[jnp.argmax(seen)], 0).astype(float)
    evidence = Evidence(value / _noise(value, weight), weight)

    jitter, shuffle = open_uniforms(key, (2,), (size,))
    weights = Weights(*(jnp.maximum(part, NEVER) for part in mean_weights))
    log_open, jump_share = opening_odds(weights.log_pass, innovation)
    log_open = jnp.where(real, log_open, -jnp.inf)
    # A change of level costs a new cluster or a walk to an old one, whichever is cheaper.
    middle = count // 2
    change = jnp.minimum(-log_open[middle], 3 - 10 * weights.log_pass[middle])
    penalty = (_OPENING_COST + change) * (0.6 + 0.6 * jitter[0])
    run = merge_neighbours(evidence, penalty * (0.5 + shuffle), size)
    run_level = pool(evidence, run, size).value[run]

    def build(most: Array) -> tuple[Array, Array]:
        by_runs = most == 0
        levels = Evidence(jnp.where(by_runs, run_level, evidence.value), weight)
        most = jnp.where(by_runs, _BINS, jnp.minimum(most, 1 + count // 4))
        most = jnp.minimum(most, max_clusters - max_clusters // 4)
        group = _group_levels(levels, jnp.where(by_runs, _OPENING_COST, 1e-4), most, seen)
        labels, log_prior = _link(group, weights, log_open, max_clusters)
        labels = jnp.where((labels == index) & (jump_share > 0.5), INNOVATION, labels)
        # Short memory can make well-separated groups nearly as costly as one. The sweep can go
        # from many groups to one but not back, so they pay no more than in a plain mixture.
        sizes = jnp.zeros(_BINS).at[group].add(seen.astype(float))
        mixture = jnp.sum(xlogy(sizes, sizes / count) - _OPENING_COST * (sizes > 0))
        log_prior = jnp.fmax(log_prior, mixture)
        residual = evidence.value - pool(evidence, group, _BINS).value[group]
        variance = (jnp.sum(weight * residual**2) + 1e-3) / (count + 1)
        return labels, log_prior - count / 2 * jnp.log(variance)

    candidates, scores = lax.map(build, jnp.array([0, *_GROUPS]))
    best = jnp.argmax(scores)
    finer = jnp.minimum(best + 1 + (jitter[1] < 0.5), len(_GROUPS))
    labels = candidates[jnp.where(best == 0, 0, finer)]
    return jnp.where(real, labels, index - 1).astype(int)


def _noise(value: Array, weight: Array) -> Array:
    """Estimate the noise at unit weight from the median difference between observed neighbours."""
    index = positions(value)
    before = jnp.roll(lax.cummax(jnp.where(weight > 0, index, -1)), 1).at[0].set(-1)
    difference = jnp.abs(value - value[before]) * lax.rsqrt(1 / weight + 1 / weight[before])
    difference = jnp.where((weight > 0) & (before >= 0), difference, jnp.nan)
    median = jnp.nanmedian(difference[:: -(-len(value) // _DIFFERENCES)])
    # Data with many ties have no median difference.
    noise = jnp.fmax(median / 0.6745, jnp.nanmean(difference) / 8)
    return jnp.where(noise > 0, noise, 1)


def _group_levels(levels: Evidence, penalty: Array, most: Array, seen: Array) -> Array:
    """Group observations of similar level, by merging the bins of a histogram."""
    value = jnp.arcsinh(levels.value / 16)  # so that a far outlier does not coarsen the bins
    low = jnp.min(jnp.where(seen, value, jnp.inf))
    high = jnp.max(jnp.where(seen, value, -jnp.inf))
    place = jnp.nan_to_num((value - low) / (high - low))
    bins = jnp.clip(place * _BINS, 0, _BINS - 1).astype(jnp.int32)
    group = merge_neighbours(pool(levels, bins, _BINS), jnp.full(_BINS, penalty), most)[bins]
    # A missing observation goes with the observed one before it, or else the first.
    return group[lax.cummax(jnp.where(seen, positions(seen), jnp.argmax(seen)))]


def _link(group: Array, weights: Weights, log_open: Array, cap: int) -> tuple[Array, Array]:
    """Pair each observation with the last of its group, unless opening a cluster is likelier.

    Returns:
        The labels, and roughly the log prior probability of their clusters.
    """
    index = positions(group)
    passed = jnp.cumsum(weights.log_pass)
    rows = jnp.stack([weights.log_stop - passed, jnp.roll(passed, 1), log_open], axis=1)

    def visit(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        mass, last, masses, latest, log_link, partner = state
        log_link, partner = write(log_link, i, mass + read(rows, i, 1)), write(partner, i, last)
        masses = write(masses, read(group, i), jnp.logaddexp(mass, read(rows, i, 0)))
        latest = write(latest, read(group, i), i)
        following = read(group, i + 1)
        return read(masses, following), read(latest, following), masses, latest, log_link, partner

    masses, latest = jnp.full(_BINS, -jnp.inf), jnp.full(_BINS, -1, jnp.int32)
    start = (masses[0], latest[0], masses, latest, passed, index)
    *_, log_link, partner = lax.fori_loop(jnp.int32(0), jnp.int32(len(group)), visit, start)

    first = partner < 0
    breaks = ~first & (log_link < log_open - _OPENING_COST)
    opens = first | breaks & (jnp.cumsum(breaks) + first.sum() <= cap)
    log_prior = jnp.where(opens, log_open - _OPENING_COST, log_link)
    return jnp.where(opens, index, partner), jnp.sum(log_prior, where=log_open > -jnp.inf)
