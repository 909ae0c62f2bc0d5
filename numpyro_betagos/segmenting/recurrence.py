"""The evidence that a few regimes plainly recur, by its variational bound.

Each step takes the regimes' sums under the rows' probabilities, and those under the regimes' atoms.
The search starts from too many regimes, and merges the two that are most alike, down to two.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from numpyro_betagos.posterior.summaries.tables import segment_ids, segment_starts
from numpyro_betagos.regression import groups
from numpyro_betagos.regression.design import Design
from numpyro_betagos.regression.least_squares import belief, run_of
from numpyro_betagos.segmenting.candidates import CERTAIN, Candidate, rate_room
from numpyro_betagos.segmenting.constants import FINEST
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.passes import FEWER_REGIMES, MOST_REGIMES, smoothed

_STEPS, _SETTLED, _HOPELESS = 8, 0.5, 30.0  # for each number of regimes; nats; nats
_RUNS_IN_A_REGIME = 3  # on average, for the regimes to count as few
# The second shape of the Beta law of novelty. With a few regimes, a broad one would let each split.
_OFTEN, _SELDOM = 0.5, 40.0  # the latter for each run
_SHARED = 4.0  # added to the first, for each further series
# Noise of any shape is a mixture of Normals. Regimes must last, or lie this many sds apart.
_FLEETING, _APART = 0.6, 5.0
_DISTINCT, _RECENT = 3.5, 8  # sds apart, for the order of regimes to be known; rows


def novelty_prior(chosen: Candidate) -> np.ndarray:
    """Return the Beta law of the chance that a run is a new regime."""
    often = _OFTEN + _SHARED * (np.sum(chosen.data.age == 0) - 1)
    return np.array([1, often if chosen.regimes is None else _SELDOM * len(chosen.starts)])


def by_runs(parent: Candidate, choices: Choices) -> Iterator[Candidate]:
    """Start from a regime for each of the longest runs."""
    longest = np.argsort(-np.diff(parent.starts, append=len(parent.trust)))[:MOST_REGIMES]
    seeds = run_of(parent.starts, len(parent.trust))[:, None] == longest
    return _merging(parent, 1.0 * seeds, choices)


def by_values(parent: Candidate, choices: Choices) -> Iterator[Candidate]:
    """Start from ranges of the values, since runs of one or two rows cannot be seen alone."""
    rows = parent.rows
    values = (rows.y - rows.y.mean(0)) * (rows.weight > 0)
    along = values @ np.linalg.eigh(values.T @ values)[1][:, -1]
    bins = np.digitize(along, np.linspace(along.min(), along.max(), FEWER_REGIMES + 1)[1:-1])
    parent = parent._replace(starts=segment_starts(bins))
    return _merging(parent, 1.0 * (bins[:, None] == np.unique(bins)), choices)


def _merging(parent: Candidate, member: np.ndarray, choices: Choices) -> Iterator[Candidate]:
    rows, design, length, best = parent.rows, parent.design, len(member), -np.inf
    design = design._replace(structure=design.structure._replace(recurrence=True))
    each, is_inner = groups.piece_sums(design, rows, np.arange(length)), parent.data.age > 0
    entries, rate = member.sum(0), 1 / (choices.run_length or max(length / len(parent.starts), 2))
    flat = each.reshape(length, -1)
    lean = parent.log_odds - np.median(parent.log_odds[is_inner])
    while len(entries) > 1:
        evidence, sums = -np.inf, np.tensordot(member.T, each, 1)
        for _ in range(_STEPS):
            design, before = _with_noise(design, sums), evidence
            log_odds = np.where(is_inner, special.logit(rate) + lean, CERTAIN)
            shares = (entries + 1e-3) / (entries + 1e-3).sum()
            table = np.inner(flat, groups.natural_parameters(design, sums).reshape(len(sums), -1))
            evidence, member, entered = smoothed(table, shares, special.expit(log_odds))
            entries, changes = entered.sum(0), entered[is_inner].sum()
            sums = np.tensordot(member.T, each, 1)
            rate = 1 / choices.run_length if choices.run_length else (1 + changes) / (length + 2)
            if abs(evidence - before) < _SETTLED:
                break
        # The atoms are integrated out, in the place of the values at which they were held.
        fits, count, path = member.T @ table, len(entries), member.argmax(1)
        score = evidence - np.trace(fits) + groups.log_evidence(design, sums).sum() + parent.rest
        score += _log_prior(entries, shares)
        if not choices.run_length:
            score += max(rate_room(rate, 1 + changes, shape) for shape in (1, length))
        starts = segment_starts(path)
        losses = np.diag(fits)[:, None] - fits + np.diag(np.full(count, np.inf))
        apart = np.sqrt(2 * np.min(losses / (member.sum(0)[:, None] + 1e-9)).clip(0))
        score += _order_gain(path, shares, rate) if apart > _DISTINCT else 0
        shocks = groups.shocks_given(design, rows, sums, path)
        if len(starts) >= _RUNS_IN_A_REGIME * count and _are_regimes(path, shocks, rate, apart):
            yield parent._replace(
                design=design,
                starts=starts,
                log_odds=log_odds,
                shocks=shocks,
                score=float(score),
                regimes=path[starts],
            )
        if score < (best := max(best, score)) - _HOPELESS - count:
            return
        gone, kept = np.unravel_index(losses.argmin(), losses.shape)
        member[:, kept] += member[:, gone]
        entries[kept] += entries[gone]
        member, entries = np.delete(member, gone, 1), np.delete(entries, gone)


def _are_regimes(path: np.ndarray, shocks: np.ndarray, rate: float, apart: float) -> bool:
    """Whether they last, or lie apart even by the widest one's spread, as a long tail does not."""
    sizes = np.bincount(path)
    by_chance = len(path) - sizes @ sizes / len(path)  # the changes, if rows were shuffled
    if rate < _FLEETING and np.count_nonzero(np.diff(path)) < _FLEETING * by_chance:
        return True
    squares = np.bincount(path, np.nan_to_num(shocks**2).mean(1)) / sizes.clip(1)
    return bool(apart > _APART * max(np.sqrt(squares.max()), 1))


def _with_noise(design: Design, sums: np.ndarray) -> Design:
    """Fit the spread that the regimes share, if they do."""
    if design.kind != "values" or design.structure.own_spread:
        return design
    fit = belief(design, sums)
    misfit, count = (fit.rate - design.shape * design.noise**2).sum(0), sums[..., -1, 0].sum(0)
    return design._replace(noise=np.sqrt(misfit.clip(0) / np.maximum(count, 0.5) + FINEST**2))


def _log_prior(entries: np.ndarray, shares: np.ndarray) -> float:
    """Return that of so many entries into each regime, over their chance under fixed shares.

    A regime is taken to open after as many runs as its share suggests.
    """
    held, entries = entries @ np.log(shares), np.maximum(entries, 1)
    count, total = len(entries), entries.sum()
    openings = special.betaln(count, _OFTEN + total - count) + np.log(_OFTEN)
    returns = np.sum(special.gammaln(entries) - np.log(entries / total)) - special.gammaln(total)
    return float(openings + returns - held)


def _order_gain(path: np.ndarray, shares: np.ndarray, rate: float) -> float:
    """Return the evidence that the next regime depends on this one, and on a recent change.

    The model cannot use such order, but lags can, and would otherwise win for that reason alone.
    """
    count, changes = len(shares), segment_ids(path)
    is_restless = changes > changes[np.maximum(np.arange(len(path)) - _RECENT, 0)]
    cells = (is_restless * count + path)[:-1] * count + path[1:]
    moves = np.bincount(cells, minlength=2 * count**2).reshape(-1, count)
    chance = np.tile((1 - rate) * np.eye(count) + rate * shares, (2, 1))
    prior = count / rate * chance
    own = np.sum(special.gammaln(prior + moves) - special.gammaln(prior))
    own -= np.sum(special.gammaln(prior.sum(1) + moves.sum(1)) - special.gammaln(prior.sum(1)))
    return max(float(own - np.sum(moves * np.log(chance))), 0)
