"""Whether regimes recur: the evidence of a few regimes that the series moves among.

It is estimated by EM with the regimes' atoms and shares held fixed, and a penalty for each. The
search starts from too many regimes, and merges the two that are most alike, down to two.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from numpyro_betagos.batching.compiling import Jitted, compiled
from numpyro_betagos.batching.jobs import bucket
from numpyro_betagos.gibbs.series.known_regimes import smooth
from numpyro_betagos.regression.conjugate import tallied
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.least_squares import belief, run_of, run_sums
from numpyro_betagos.segmenting.candidates import CERTAIN, Candidate, rate_room
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.passes import host
from numpyro_betagos.segmenting.run_sums import log_evidence

_MOST_REGIMES, _BINS = 32, 12
_STEPS, _SETTLED, _HOPELESS = 8, 0.5, 30.0  # of EM for each number of regimes; nats; nats
_RUNS_IN_A_REGIME = 3  # on average, for the regimes to count as few
# The second shape of the Beta law of novelty. With a few regimes, a broad one would let each split.
_OFTEN, _SELDOM = 0.5, 40.0  # the latter for each run
_SHARED = 4.0  # added to the first, for each further series
# Noise of any shape is a mixture of Normals. Regimes must last, or lie this many sds apart.
_FLEETING, _APART = 0.6, 5.0
_DISTINCT, _RECENT = 3.5, 8  # sds apart, for the order of regimes to be known; rows


class _Atoms(NamedTuple):
    """Each row's log likelihood in each regime, what the atoms cost, and the rows' residuals."""

    design: Design
    table: np.ndarray
    cost: float
    shocks: np.ndarray


def has_few(candidate: Candidate) -> bool:
    """Whether a few regimes plainly recur."""
    return len(candidate.regimes) >= _RUNS_IN_A_REGIME * len(np.unique(candidate.regimes))


def novelty_prior(chosen: Candidate) -> np.ndarray:
    """Return the Beta law of the chance that a run is a new regime."""
    often = _OFTEN + _SHARED * (np.sum(chosen.data.age == 0) - 1)
    return np.array([1, _SELDOM * len(chosen.regimes) if has_few(chosen) else often])


def by_runs(parent: Candidate, choices: Choices) -> Iterator[Candidate]:
    """Start from a regime for each of the longest runs."""
    longest = np.argsort(-np.diff(parent.starts, append=len(parent.trust)))[:_MOST_REGIMES]
    return _merging(parent, run_of(parent.starts, len(parent.trust))[:, None] == longest, choices)


def by_values(parent: Candidate, choices: Choices) -> Iterator[Candidate]:
    """Start from ranges of the values, since runs of one or two rows cannot be seen alone."""
    rows = parent.rows
    values = (rows.y - rows.y.mean(0)) * (rows.weight > 0)
    along = values @ np.linalg.eigh(values.T @ values)[1][:, -1]
    bins = np.digitize(along, np.linspace(along.min(), along.max(), _BINS + 1)[1:-1])
    parent = parent.cut_at(np.flatnonzero(np.diff(bins, prepend=-1)))
    return _merging(parent, bins[:, None] == np.unique(bins), choices)


def _merging(parent: Candidate, seeds: np.ndarray, choices: Choices) -> Iterator[Candidate]:
    rows, design, length, best = parent.rows, parent.design, len(seeds), -np.inf
    member, is_inner = 1.0 * seeds, parent.data.age > 0
    entries, rate = member.sum(0), 1 / (choices.run_length or max(length / len(parent.starts), 2))
    lean = parent.log_odds - np.median(parent.log_odds[is_inner])
    sums = None if design.is_tally else run_sums(design, rows, np.arange(length))
    while len(entries) > 1:
        evidence = -np.inf
        for _ in range(_STEPS):
            atoms = (
                _counted(design, rows, member)
                if sums is None
                else _measured(design, rows, sums, member)
            )
            log_odds = np.where(is_inner, special.logit(rate) + lean, CERTAIN)
            shares, before = (entries + 1e-3) / (entries + 1e-3).sum(), evidence
            evidence, member, entered = _smoothed(atoms.table, shares, special.expit(log_odds))
            design, entries, changes = atoms.design, entered.sum(0), entered[is_inner].sum()
            rate = 1 / choices.run_length if choices.run_length else (1 + changes) / (length + 2)
            if abs(evidence - before) < _SETTLED:
                break
        count, returns = len(entries), max(entries.sum() - len(entries), 0)
        labels = special.betaln(count, _OFTEN + returns) + np.log(_OFTEN) - np.log(shares).sum()
        room = max(rate_room(rate, 1 + changes, shape) for shape in (1, length))
        score = evidence - atoms.cost + labels + room * (not choices.run_length) + parent.rest
        path = member.argmax(1)
        starts = np.flatnonzero(np.diff(path, prepend=-1))
        fits = member.T @ atoms.table
        losses = np.diag(fits)[:, None] - fits + np.diag(np.full(count, np.inf))
        apart = np.sqrt(2 * np.min(losses / (member.sum(0)[:, None] + 1e-9)).clip(0))
        order = _order_gain(path, shares, rate) if apart > _DISTINCT else 0
        if len(starts) > len(set(path[starts])) and (rate < _FLEETING or apart > _APART):
            yield parent._replace(
                design=design._replace(structure=design.structure._replace(recurrence=True)),
                starts=starts,
                regimes=path[starts],
                log_odds=log_odds,
                shocks=atoms.shocks[np.arange(length), path],
                score=float(score + order),
            )
        if score < (best := max(best, score)) - _HOPELESS - count:
            return
        gone, kept = np.unravel_index(losses.argmin(), losses.shape)
        member[:, kept] += member[:, gone]
        entries[kept] += entries[gone]
        member, entries = np.delete(member, gone, 1), np.delete(entries, gone)


def _order_gain(path: np.ndarray, shares: np.ndarray, rate: float) -> float:
    """Return the evidence that the next regime depends on this one, and on a recent change.

    The model cannot use such order, but lags can, and would otherwise win for that reason alone.
    """
    count, changes = len(shares), np.cumsum(np.diff(path, prepend=path[0]) != 0)
    is_restless = changes > changes[np.maximum(np.arange(len(path)) - _RECENT, 0)]
    cells = (is_restless * count + path)[:-1] * count + path[1:]
    moves = np.bincount(cells, minlength=2 * count**2).reshape(-1, count)
    chance = np.tile((1 - rate) * np.eye(count) + rate * shares, (2, 1))
    prior = count / rate * chance
    own = np.sum(special.gammaln(prior + moves) - special.gammaln(prior))
    own -= np.sum(special.gammaln(prior.sum(1) + moves.sum(1)) - special.gammaln(prior.sum(1)))
    return max(float(own - np.sum(moves * np.log(chance))), 0)


def _measured(design: Design, rows: Equations, sums: np.ndarray, member: np.ndarray) -> _Atoms:
    fit, seen = belief(design, np.tensordot(member.T, sums, 1)), (rows.weight > 0)[:, None]
    errors = rows.y[:, None] - np.einsum("ncd,kcd->nkc", rows.x, fit.mean)
    squares = (errors**2 + rows.square[:, None]) * rows.weight[:, None]
    if design.kind == "values" and not design.structure.own_spread:
        mean = np.einsum("nk,nkc->c", member, squares) / np.maximum(member.sum(1) @ seen[:, 0], 1)
        design = design._replace(noise=np.sqrt(mean + 1e-26))
    variance = fit.variance if design.structure.own_spread else design.noise**2 + 0 * fit.rate
    table = -np.sum(squares / variance + seen * np.log(variance), -1) / 2 / design.temper
    ratio, prior = design.noise**2 / variance, design.sd / design.noise[:, None]
    cost = np.linalg.slogdet(fit.precision * prior[..., None] ** 2)[1] + np.log(
        fit.shape / design.shape
    )
    cost += ratio * np.sum(((fit.mean - design.loc) / design.sd) ** 2, -1)
    cost += 2 * design.shape * (ratio - 1 - np.log(ratio))
    shocks = np.where(seen, errors * np.sqrt(rows.weight[:, None] / variance), np.nan)
    return _Atoms(design, table, cost.sum() / 2, shocks)


def _counted(design: Design, rows: Equations, member: np.ndarray) -> _Atoms:
    """The cost is the log ratio of the posterior's density to the prior's, at the atom."""
    count, exposure = tallied(design, rows)
    events, room = (np.tensordot(member.T, x, 1) for x in (count, exposure))
    if design.kind == "counts":
        atom = (1 + events) / (1 / design.loc + room)
    else:
        atom = (design.loc + events) / (design.loc + events).sum(-1, keepdims=True)
    marginal = log_evidence(design, np.stack([events, room], 1)).sum()
    table = np.einsum("ncj,kcj->nk", count, np.log(atom))
    table -= (design.kind == "counts") * np.einsum("ncj,kcj->nk", exposure, atom)
    expected = exposure[:, None, :, 0] * atom[..., 0]
    shocks = (count[:, None, :, 0] - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
    return _Atoms(design, table, np.sum(member * table) - marginal, shocks)


def _smoothed(
    table: np.ndarray, shares: np.ndarray, leaves: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log likelihood, and the probabilities that ``smooth`` gives."""
    (length, count), top, place = table.shape, table.max(1), host()
    size, width = max(bucket(length), 1024), _BINS if count <= _BINS else _MOST_REGIMES
    given = np.ones((size, width)), np.zeros(width), np.ones(size)
    given[0][:, count:] = 0
    given[0][:length, :count] = np.exp(np.maximum(table - top[:, None], -300))
    given[1][:count], given[2][1:length] = shares, leaves[1:]
    with place.active():
        program = compiled(("smooth", size, width), lambda: Jitted(jax.jit(smooth), given), place)
        gain, member, entered = map(np.asarray, program.result()(*given))
    total = np.log(gain[:length]).sum() + top.sum()
    return float(total), member[:length, :count].copy(), entered[:length, :count]
