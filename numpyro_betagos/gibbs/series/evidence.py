"""A quick look at a series under one structure: its evidence, its noise, and a start.

A chain cannot travel between a few sloping segments and a staircase, or between many changes and
correlated noise. So those are compared beforehand, by a filter that sums over every segmentation
into runs (Fearnhead and Liu, 2007). It keeps a fixed number of places where the current run may
have started, so it is linear in the length, and approximate. The chains correct what it gets wrong
about the changes.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive, pool
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.gibbs.series.model import SeriesModel
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, positions, unpadded
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniform, streams

MOST_REGIMES = 48
_RUNS_IN_A_REGIME = 3  # on average, for the regimes to count as few
_BEAM = 48
_SETTLING, _AVERAGED = 3, 6  # updates of the noise


class Assessment(NamedTuple):
    """What one look finds.

    Attributes:
        log_evidence: The log marginal likelihood of the structure, near the noise that was given.
        noise: A better guess of the noise.
        rate: Likewise, of the rate of changes.
        labels: A draw of runs. If the model lets them recur, they are grouped.
        mode: The rows' modes.
        recurs: Whether they were grouped, which needs at most ``MOST_REGIMES`` clusters.
        has_few: Whether the groups are few, and explain the runs better than an atom for each.
        rate_prior: The model's, or a flat one in that case.
    """

    log_evidence: Array
    noise: Any
    rate: Array
    labels: Array
    mode: Array
    recurs: Array
    has_few: Array
    rate_prior: Array


def assess(key: Array, model: SeriesModel, noise: Any, rate: Array, most_runs: int) -> Assessment:
    """Draw runs given the noise and the rate, and estimate those given the runs."""
    (runs_key, noise_key), observations = streams(key, 2), model.observations
    family, log_prior = observations.family(noise), observations.log_mode_prior(noise)
    rows = jnp.zeros(len(observations.rows[0]), jnp.int32)
    modes = positions(log_prior)[:, None] + rows
    options, log_fit = jax.vmap(partial(observations.summary, noise), out_axes=1)(modes)
    log_prior += jnp.array([jnp.log(rate), jnp.log1p(-rate)])[:, None]
    log_evidence, cut, mode = draw_runs(runs_key, family, options, log_fit, log_prior, model.length)
    cut &= running_sum(cut) <= most_runs
    run, real = running_sum(cut) - 1, unpadded(cut, model.length)

    def pooled(noise: Any, mode: Array) -> Summary:
        return pool(
            observations.family(noise), observations.summary(noise, mode)[0], run, most_runs
        )

    def update(now: tuple[Any, Array], key: Array) -> tuple[tuple[Any, Array], Any]:
        (atoms_key, noise_key), runs = streams(key, 2), pooled(*now)
        atoms = observations.family(now[0]).draw(atoms_key, runs)
        new = observations.redraw(noise_key, now[0], ~cut, run, atoms, real)
        return new, (new[0], runs)

    keys = jnp.stack(streams(noise_key, 1 if noise is None else _SETTLING + _AVERAGED))
    _, (noises, all_runs) = lax.scan(update, (noise, mode), keys)
    runs, count = all_runs.at(0), run[-1] + 1
    labels, recurs, gain = _grouped(family, runs, run, model)
    has_few, is_given = gain > 0, ~model.prior.learns_rate
    # Changes among a few regimes are known to be common, so their rate needs no guard.
    rate_prior = jnp.where(has_few & ~is_given, 1, model.prior.rate)
    # Laplace's method, for the logarithm of the rate.
    log_room = jnp.log(rate_prior[1] * rate) + (rate_prior[1] - 1) * jnp.log1p(-rate)
    log_evidence += jnp.where(is_given, 0, log_room - jnp.log(count) / 2) - jnp.log(rate)
    learned = (rate_prior[0] + count - 1) / (rate_prior.sum() + model.length - 1)
    return Assessment(
        log_evidence + jnp.maximum(gain, 0) + observations.log_room(noise, runs),
        jax.tree.map(lambda draws: draws[_SETTLING:].mean(0), noises),
        jnp.where(is_given, rate, learned),
        labels,
        mode,
        recurs,
        has_few,
        rate_prior,
    )


def draw_runs(
    key: Array, family: Family, options: Summary, log_fit: Array, log_prior: Array, length: Array
) -> tuple[Array, Array, Array]:
    """Return the log evidence, a draw of which rows start a run, and the modes that suit it.

    Args:
        key: A JAX random key.
        family: The base.
        options: The summary of each row in each mode.
        log_fit: Their log likelihoods at their origins.
        log_prior: For each mode, the log probability of starting a run in it, and of going on.
        length: Rows from here on are padding.
    """
    uniform, slots = open_uniform(key, (len(log_fit),)), jnp.arange(_BEAM)
    # Only later rows can tell a jump from a slow start, so a run in the last mode has its own slot.
    is_last = jnp.arange(log_prior.shape[1]) == log_prior.shape[1] - 1
    kinds = [is_last, ~is_last][: len(is_last)]

    def extend(i: Array, state: tuple) -> tuple:
        log_weight, start, first_mode, runs, gains, records = state
        is_new, prior = slots < 0, log_prior[1]
        for kind in kinds:
            is_free, log_weight = _free_slot(log_weight, i - start, is_new)
            prior = jnp.where(is_free[:, None], jnp.where(kind, log_prior[0], -jnp.inf), prior)
            is_new |= is_free
        log_weight, start = jnp.where(is_new, 0, log_weight), jnp.where(is_new, i, start)

        row, fresh = Summary(*(read(part, i) for part in options)), is_new[:, None]
        runs = Summary(jnp.where(fresh, row.origin[0], runs.origin), runs.sums * ~fresh)
        scores = (
            log_predictive(family, runs.at((slice(None), None)), row) + read(log_fit, i) + prior
        )
        log_weight += logsumexp(scores, 1)
        gain, mode = logsumexp(log_weight), jnp.argmax(scores, 1).astype(jnp.int32)
        log_weight, first_mode = log_weight - gain, jnp.where(is_new, mode, first_mode)

        runs = runs._replace(sums=runs.sums + family.restate(row.at(mode), runs.origin))
        origin = family.centre(runs)
        runs = Summary(origin, family.restate(runs, origin))
        going_on = mode[jnp.argmax(jnp.where(is_new, -jnp.inf, log_weight))]
        drawn = draw(log_weight, read(uniform, i))[0]
        records = write(records, i, jnp.stack([start[drawn], first_mode[drawn], going_on]))
        return log_weight, start, first_mode, runs, write(gains, i, gain), records

    empty, none = options.at(0).at(0 * slots).emptied(), jnp.full(_BEAM, -1, jnp.int32)
    beam: tuple = jnp.full(_BEAM, -jnp.inf, float), none, none, empty
    blank = jnp.zeros_like(uniform), jnp.zeros((len(uniform), 3), jnp.int32)
    *_, gains, records = native_loop(length, extend, (*beam, *blank))

    def trace_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, mode, _ = read(records, state[0] - 1)
        return start, write(state[1], start, mode)

    last = jnp.int32(length), jnp.full(len(uniform), -1, jnp.int32)
    _, opening = lax.while_loop(lambda state: state[0] > 0, trace_back, last)
    return gains.sum(), opening >= 0, jnp.where(opening >= 0, opening, records[:, 2])


def _free_slot(log_weight: Array, age: Array, is_taken: Array) -> tuple[Array, Array]:
    """A start stands for a stretch that widens with its age. The least dense joins the nearest."""
    slots = positions(age)
    is_free = slots == jnp.argmin(jnp.where(is_taken, jnp.inf, log_weight - jnp.log(age)))
    freed = jnp.where(is_free, log_weight, -jnp.inf).max()
    log_weight = jnp.where(is_free, -jnp.inf, log_weight)
    distance = jnp.where(log_weight > -jnp.inf, jnp.abs(age - jnp.sum(age * is_free)), 2**30)
    is_nearest = slots == jnp.argmin(distance)
    return is_free, jnp.where(is_nearest, jnp.logaddexp(log_weight, freed), log_weight)


def _grouped(
    family: Family, runs: Summary, run: Array, model: SeriesModel
) -> tuple[Array, Array, Array]:
    """Put each run in turn in its likeliest regime, under a Dirichlet process over the runs.

    Returns:
        Labels, whether they are grouped, and if the groups are few, the log evidence for them.
    """
    index, slots = positions(run), jnp.arange(MOST_REGIMES + 1)
    first = jnp.searchsorted(run, jnp.arange(len(runs.sums) + 1)).astype(jnp.int32)

    def assign(state: tuple) -> tuple:
        j, opened, gain, regimes, sizes, latest, links = state
        own = runs.at(j)
        fits = log_predictive(family, regimes, own)
        scores = fits + jnp.log(jnp.where(slots == opened, 1, sizes) / (j + 1))
        k = jnp.argmax(scores)
        origin = jnp.where(k == opened, own.origin, regimes.origin[k])
        sums = regimes.sums.at[k].add(family.restate(own, origin))
        return (
            j + 1,
            opened + (k == opened),
            gain + logsumexp(scores) - fits[opened],
            Summary(regimes.origin.at[k].set(origin), sums),
            sizes.at[k].add(1),
            latest.at[k].set(first[j + 1] - 1),
            links.at[j].set(latest[k]),
        )

    def goes_on(state: tuple) -> Array:
        return model.prior.recurs & (state[0] <= run[-1]) & (state[1] <= MOST_REGIMES)

    zeros, regimes = jnp.zeros(len(slots), jnp.int32), runs.at(0 * slots).emptied()
    start = zeros[0], zeros[0], jnp.zeros(()), regimes, zeros, zeros + INNOVATION, 0 * first
    count, opened, gain, *_, links = lax.while_loop(goes_on, assign, start)
    recurs = model.prior.recurs & (opened <= MOST_REGIMES)
    labels = jnp.where(index == first[run], jnp.where(recurs, links[run], INNOVATION), PERSISTENCE)
    labels = jnp.where(index < model.length, labels, index - 1).at[0].set(0).astype(int)
    return labels, recurs, jnp.where(recurs & (count >= _RUNS_IN_A_REGIME * opened), gain, 0)
