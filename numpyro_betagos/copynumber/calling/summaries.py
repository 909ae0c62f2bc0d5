"""Posterior summaries of one chromosome, computed a block of draws at a time.

A *piece* is a stretch of probes on which every draw is constant.
"""

from typing import NamedTuple

import numpy as np
import scipy

from numpyro_betagos.copynumber.calling.cutoffs import Cutoffs
from numpyro_betagos.copynumber.calling.rules import CallRules, decide
from numpyro_betagos.copynumber.sampling.draws import LevelDraws

Columns = dict[str, np.ndarray]
# Plain arrays by table and column: cheap to send between machines, and stored exactly.
SampleTables = dict[str, Columns]

PROBABILITIES = ("p_loss", "p_gain", "p_amplification")
SUMMARIES = ("mean", "lower", "upper", *PROBABILITIES)
DEEP = ("p_deep_deletion", "deep_deletion")
_INTERVALS_AT_ONCE = 1024


class Pieces(NamedTuple):
    """The number of probes in each piece, and its posterior mean level."""

    sizes: np.ndarray
    means: np.ndarray


def mean_levels(draws: LevelDraws) -> Pieces:
    """Posterior mean levels, from which the sample's cutoffs are set."""
    blocks = [(np.diff(edges), levels.mean(0, dtype=float)) for edges, levels in draws.blocks()]
    return Pieces(*map(np.concatenate, zip(*blocks, strict=True)))


def summarise_pieces(draws: LevelDraws, cutoffs: Cutoffs) -> Columns:
    """The size, summaries and call of each piece, and whether the chains dispute that call."""
    chains = [draws.chain == chain for chain in np.unique(draws.chain)]
    blocks, rules = [], cutoffs.rules
    for edges, levels in draws.blocks():
        states = cutoffs.states(edges, levels)
        by_chain = np.stack([states[:2, chain].mean(1) for chain in chains])
        disputed = (np.ptp(by_chain, axis=0) > 0.5).any(0)
        columns = _columns(_summarise(levels, states, rules), rules)
        blocks.append({"size": np.diff(edges), **columns, "disputed": disputed})
    return concatenate(blocks)


def summarise_intervals(
    draws: LevelDraws, first: np.ndarray, stop: np.ndarray, cutoffs: Cutoffs
) -> Columns:
    """Summaries and calls of the probe ranges ``[first, stop)``; NaN for empty ones.

    In each draw a range has the mean level of its probes, and is lost, gained or amplified if
    more than ``rules.region_fraction`` of them are.
    """
    summaries, rules = np.full((len(SUMMARIES) + 1, len(first)), np.nan), cutoffs.rules
    filled = np.flatnonzero(stop > first)
    filled = filled[np.argsort(first[filled], kind="stable")]
    for offset in range(0, len(filled), _INTERVALS_AT_ONCE):
        chosen = filled[offset : offset + _INTERVALS_AT_ONCE]
        means = _totals(draws, first[chosen], stop[chosen], cutoffs) / (stop - first)[chosen]
        summaries[:, chosen] = _summarise(means[0], means[1:] > rules.region_fraction, rules)
    return {"num_probes": stop - first, **_columns(summaries, rules)}


def concatenate(parts: list[Columns]) -> Columns:
    """Join tables that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _totals(draws: LevelDraws, first: np.ndarray, stop: np.ndarray, cutoffs: Cutoffs) -> np.ndarray:
    """Sums over each range of the level and the four indicators: (5, draws, ranges)."""
    totals = np.zeros((5, len(first), draws.num_draws))
    for edges, levels in draws.blocks(int(first.min()), int(stop.max())):
        touched = np.flatnonzero((first < edges[-1]) & (stop > edges[0]))
        shared = np.diff(np.clip(edges, first[touched, None], stop[touched, None]))
        probes = scipy.sparse.csr_array(shared, dtype=float)  # of each range, in each piece
        for total, values in zip(totals, [levels, *cutoffs.states(edges, levels)], strict=True):
            if values.any():
                total[touched] += probes @ values.T
    return totals.swapaxes(1, 2)


def _summarise(levels: np.ndarray, states: np.ndarray, rules: CallRules) -> np.ndarray:
    tail = (1 - rules.credible_mass) / 2
    bounds = np.quantile(levels, [tail, 1 - tail], axis=0)
    # Rounding keeps tables short; adding zero turns -0.0 into 0.0.
    return np.vstack([levels.mean(0, dtype=float), bounds, states.mean(1)]).round(6) + 0.0


def _columns(summaries: np.ndarray, rules: CallRules) -> Columns:
    *usual, deep = summaries
    columns = dict(zip(SUMMARIES, usual, strict=True)) | {"call": decide(summaries[3:-1], rules)}
    return columns | dict(zip(DEEP, (deep, deep > rules.min_probability), strict=True))
