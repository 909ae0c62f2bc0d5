"""Data-driven starting labels that differ between chains.

Several starts are built: runs found by merging neighbours and then grouped by level, and groups of
similar values regardless of order, from few to many. They are compared by their joint density.

From too few clusters the sweep can stay stuck for a long time, above all under short memory, so
groups by value are taken slightly finer than the best, unless no level can come back. The parallel
form is slow to merge two large clusters at one level, so it does that less, and it tries coarser
groups of runs too.
"""

from math import isqrt
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.cluster_prior import BEFORE, own_masses
from numpyro_betagos.gibbs.label_draws import cluster_order
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.loops.sequences import per_sequence
from numpyro_betagos.gibbs.start.least_squares import Evidence, merge_neighbours
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, positions
from numpyro_betagos.process.loop_forms import by_form
from numpyro_betagos.process.variates import open_uniforms

_GROUPS = (2, 3, 4, 6, 8, 11, 16)
# Halving a level gains a fixed amount for each of its runs, so a group's cost must grow with them.
_COSTS_PER_RUN = (0.0, 1 / 12, 2 / 3)
_BINS = 1024
_DIFFERENCES = 2048
_TIE, _MANY_TIES = 1e-4, 0.05  # as shares of the mean difference, and of the neighbours
_VAGUE = 0.1  # of the precision of all values together
_OPENING_COST = 3.0  # nats that a new atom is taken to cost, beyond the labels' prior


class _Plan(NamedTuple):
    """One start: at ``most`` so many groups, of runs or else of single values."""

    by_runs: Array
    cost_per_run: Array
    most: Array


@per_sequence
def initial_labels(
    key: Array, evidence: Evidence, links: Links, *, max_clusters: int, lingers: bool = False
) -> Array:
    """Return labels for one sequence that roughly fit its data.

    Args:
        key: A JAX random key. Different keys give different starts.
        evidence: The observations. Only the ratios of their precisions matter.
        links: The prior, at the means of the weights.
        max_clusters: The start has no more clusters than this.
        lingers: Whether the noise may be correlated, so that each observation counts for less.
    """
    jitter, shuffle, dither = open_uniforms(key, (2,), links.real.shape, evidence.value.shape)
    evidence = _standardised(evidence, links.real, dither - 0.5)
    worth = _worth(evidence) if lingers else 1
    evidence = evidence._replace(precision=worth * evidence.precision)
    weight, seen = evidence.precision, evidence.precision > 0
    size, index, count = len(seen), positions(seen), jnp.maximum(seen.sum(), 1)
    log_open, jump_share = links.opening()
    # A change of level costs a new cluster or a walk to an old one, whichever is cheaper.
    change = jnp.minimum(-log_open, 3 - 10 * links.log_pass) + links.or_staying(0 * shuffle)[0]
    penalty = (_OPENING_COST + change[count // 2]) * (0.6 + 0.6 * jitter[0])
    # Where no level can come back, each run needs a cluster.
    forgets = ((links.log_pass < -1) & (-log_open < 3 - 10 * links.log_pass))[count // 2]
    most_runs = jnp.where(forgets, max_clusters, size)
    run = merge_neighbours(evidence, penalty * (0.5 + shuffle), most_runs)
    run_level = evidence.pooled(run, size).value[run]
    # A value that says next to nothing, like the logarithm of a count of zero, is its run's.
    spread = jnp.sum((evidence.value - evidence.pooled(0 * run, 1).value) ** 2, 1) @ weight
    own_level = jnp.where(
        weight[:, None] * spread > _VAGUE * weight.sum(), evidence.value, run_level
    )
    direction = _widest_direction(Evidence(run_level, weight))

    def build(plan: _Plan) -> tuple[Array, Array]:
        cost = jnp.where(plan.by_runs, _OPENING_COST + plan.cost_per_run * run[-1], 1e-4)
        levels = jnp.sum(jnp.where(plan.by_runs, run_level, own_level) * direction, 1)
        most = jnp.where(plan.by_runs, plan.most, jnp.minimum(plan.most, 1 + count // 4))
        most = jnp.minimum(most, max_clusters - max_clusters // 4)
        group = _group_levels(levels, weight, cost, most)
        labels, log_prior = _link(group, links, log_open, max_clusters)
        # Short memory can make well-separated groups nearly as costly as one. The sweep can go
        # from many groups to one but not back, so they pay no more than in a plain mixture.
        log_prior = jnp.fmax(log_prior, _mixture(group, seen, links.log_stay is not None))
        residual = evidence.value - evidence.pooled(group, _BINS).value[group]
        variance = (jnp.sum(weight[:, None] * residual**2, 0) + 1e-3) / (count + 1)
        return labels, log_prior - worth * count / 2 * jnp.log(variance).sum()

    def choose(costs: tuple[float, ...], least_finer: int, batch_size: int | None) -> Array:
        plans = [(True, cost, _BINS) for cost in costs] + [(False, 0.0, most) for most in _GROUPS]
        stacked = _Plan(*map(jnp.array, zip(*plans, strict=True)))
        candidates, scores = lax.map(build, stacked, batch_size=batch_size)
        best = jnp.argmax(scores)
        # Merging can overshoot, so that a finer plan gives the best one's groups again.
        repeats = jnp.sum(scores == scores[best]) - 1
        steps = jnp.where(forgets, 0, least_finer + (jitter[1] < 0.5))
        finer = jnp.minimum(best + steps + repeats * (steps > 0), len(scores) - 1)
        return candidates[jnp.where(best < len(costs), best, finer)]

    labels = by_form(
        serial=lambda: choose(_COSTS_PER_RUN[:1], 1, None),
        parallel=lambda: choose(_COSTS_PER_RUN, 0, 2),
    )
    labels = jnp.where((labels == index) & (jump_share > 0.5), INNOVATION, labels)
    stays = links.or_staying(jnp.roll(links.log_stop, 1))[1] > 0.5
    labels = jnp.where((labels == index - 1) & (index > 0) & stays, PERSISTENCE, labels)
    return jnp.where(links.real, labels, index - 1).astype(int)


def _standardised(evidence: Evidence, real: Array, dither: Array) -> Evidence:
    """Return the evidence in units of its noise, with no weight on what is missing."""
    value, weight = evidence
    seen = real & (weight > 0) & jnp.isfinite(value.sum(1) + weight)
    weight = jnp.where(seen, weight, 0)
    weight = (weight / jnp.maximum(weight.max(), 1e-30)).astype(float)
    value = jnp.where(seen[:, None], value - value[jnp.argmax(seen)], 0).astype(float)
    # The noise at unit weight follows from the median difference between observed neighbours.
    before = jnp.roll(_latest(seen, -1), 1).at[0].set(-1)
    difference = jnp.abs(value - value[before]).T * lax.rsqrt(1 / weight + 1 / weight[before])
    difference = jnp.where(seen & (before >= 0), difference, jnp.nan)
    is_tie = difference < _TIE * jnp.nanmean(difference, 1, keepdims=True)
    untied = jnp.where(is_tie, jnp.nan, difference)
    median = jnp.nanmedian(untied[:, :: -(-len(value) // _DIFFERENCES)], 1)
    # A group for each value would fit counts perfectly, so they are smeared over their spacing.
    ties = is_tie.sum(1) / jnp.maximum(seen.sum(), 1)
    smear = jnp.where(ties > _MANY_TIES, jnp.nan_to_num(median), 0)
    value += smear * dither * jnp.where(seen, lax.rsqrt(weight), 0)[:, None]
    noise = jnp.hypot(
        median * jnp.where(smear > 0, jnp.sqrt(1 - ties), 1 / 0.6745), smear / 12**0.5
    )
    return Evidence(value / jnp.where(noise > 0, noise, 1), weight)


def _worth(evidence: Evidence) -> Array:
    """Return how much less the means of blocks vary than they would under independent noise."""
    size = len(evidence.precision)
    block = isqrt(size) // 2 + 1
    value, weight = evidence.pooled(positions(evidence.precision) // block, -(-size // block))
    squares = jnp.mean(jnp.diff(value, axis=0) ** 2, 1) / (1 / weight[1:] + 1 / weight[:-1])
    inflation = jnp.nanmedian(jnp.where(squares > 0, squares, jnp.nan)) / 0.6745**2
    return 1 / jnp.fmax(inflation, 1)


def _latest(seen: Array, first: ArrayLike) -> Array:
    return lax.cummax(jnp.where(seen, positions(seen), first))


def _widest_direction(levels: Evidence) -> Array:
    """Return roughly the first principal axis, along which vectors are grouped."""
    value, weight = levels
    if value.shape[1] == 1:
        return jnp.ones(1)
    value = (value - weight @ value / (weight.sum() + 1e-30)) * jnp.sqrt(weight)[:, None]
    return jnp.linalg.eigh(value.T @ value)[1][:, -1]


def _group_levels(levels: Array, weight: Array, penalty: Array, most: Array) -> Array:
    """Group observations of similar level, by merging the bins of a histogram."""
    seen, value = weight > 0, jnp.arcsinh(levels / 16)  # A far outlier must not coarsen the bins.
    low = jnp.min(jnp.where(seen, value, jnp.inf))
    high = jnp.max(jnp.where(seen, value, -jnp.inf))
    place = jnp.nan_to_num((value - low) / (high - low))
    bins = jnp.clip(place * _BINS, 0, _BINS - 1).astype(jnp.int32)
    histogram = Evidence(levels[:, None], weight).pooled(bins, _BINS)
    group = merge_neighbours(histogram, jnp.full(_BINS, penalty), most)[bins]
    # A missing observation goes with the observed one before it, or else the first.
    return group[_latest(seen, jnp.argmax(seen))]


def _mixture(group: Array, seen: Array, persists: bool) -> Array:
    """Return the groups' log probability under the shares, and any persistence, that suit best."""
    draws = seen & ((group != jnp.roll(group, 1)) | (not persists))
    sizes, total = jnp.zeros(_BINS).at[group].add(draws.astype(float)), jnp.maximum(seen.sum(), 1)
    stays = seen.sum() - sizes.sum()
    log_prior = jnp.sum(xlogy(sizes, sizes / total) - _OPENING_COST * (sizes > 0))
    return log_prior + xlogy(stays, stays / total)


def _link(group: Array, links: Links, log_open: Array, cap: int) -> tuple[Array, Array]:
    """Pair each observation with the last of its group, unless opening a cluster is likelier.

    Returns:
        The labels, and roughly the log prior probability of their clusters.
    """
    index, mass = positions(group), own_masses(group, links, count=_BINS)[:, BEFORE]

    order = cluster_order(group, _BINS)
    last = jnp.roll(order, 1)
    partner = jnp.where((group[last] == group[order]) & (last < order), last, -1)
    partner = jnp.zeros_like(order).at[order].set(partner)
    log_link = jnp.where(partner == index - 1, links.or_staying(mass)[0], mass)

    first = partner < 0
    breaks = links.real & ~first & (log_link < log_open - _OPENING_COST)
    opens = first | breaks & (jnp.cumsum(breaks) + first.sum() <= cap)
    # The weights are relative to walking, and the mixture's to certainty.
    log_total = links.or_staying(jnp.logaddexp(0, links.jumping))[0]
    log_prior = jnp.where(opens, log_open - _OPENING_COST, log_link) - log_total
    return jnp.where(opens, index, partner), jnp.sum(log_prior, where=links.real)
