"""Deciding whether regimes recur."""

from collections.abc import Iterator

import numpy as np

from numpyro_betagos.regression.least_squares import run_of
from numpyro_betagos.regression.parts import ModelParts
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.segmenting import preparing, recurrence
from numpyro_betagos.segmenting.candidates import LONG, Candidate, refitted
from numpyro_betagos.segmenting.options import Choices

_DOUBT = 3.0  # nats, since regimes that are found among the values can fit any noise
_SOME_RUNS = 30
_PLAINLY = 10.0  # nats, by which a few regimes must beat those that may or may not recur
_WANDERING = 0.9  # a correlation at which levels are too vague to be said to recur
_FEW_CYCLES, _SQUARE = 8, 5  # of a season, and its harmonics
_LASTING = 10  # rows on each side of a change
_BUSY = 200  # rows in a run. A long series of longer runs gains too little from recurrence.


def regrouped(
    best: Candidate, rivals: list[Candidate], data: Readings, choices: Choices
) -> Candidate:
    """Let regimes recur if that is plausible, or if the user asks for it."""
    if choices.recurrence is False or len(data.y) < 3:
        return best

    def is_worth_it(candidate: Candidate) -> bool:
        is_busy = len(candidate.starts) * _BUSY > len(candidate.trust)
        return bool(choices.recurrence) or len(data.y) <= LONG or is_busy

    found: list[Candidate] = []
    whole = [best, *(x for x in rivals if len(data.y) <= LONG and x.design.kind == "values")]
    parent = next((x for x in whole if choices.recurrence or _has_levels(x)), None)
    if parent and len(parent.starts) > 2 and is_worth_it(parent):
        found += recurrence.by_runs(parent, choices)
    if best.design.kind == "values" and not (choices.correlation or choices.slopes):
        for plain in filter(is_worth_it, _plainest(rivals)):
            for x in recurrence.by_values(_raw(plain, data, choices), choices):
                if choices.recurrence or not _is_buried(x, plain):
                    found.append(x._replace(score=x.score - _DOUBT))
    # Steps that have repeated only a few times are regimes, if those fit as closely as a season.
    seasons = () if choices.period else best.design.structure.seasons
    if any(x.harmonics >= _SQUARE and _FEW_CYCLES * x.period > len(data.y) for x in seasons):
        flat = [x for x in found if not x.design.structure.seasons]
        steps = max(flat, key=lambda candidate: candidate.score, default=None)
        if steps and np.all(_noise(steps) <= _noise(best)):
            return steps
    # The model with recurrence can also do without returns, so it costs few runs nothing.
    has_room = 2 < len(best.starts) <= _SOME_RUNS
    if choices.recurrence or (parent is best and has_room and is_worth_it(best)):
        parts = best.design.structure._replace(recurrence=True)
        best = best._replace(
            design=best.design._replace(structure=parts), score=best.score + _PLAINLY
        )
    return max([best, *found], key=lambda candidate: candidate.score)


def _is_buried(few: Candidate, plain: Candidate) -> bool:
    """Whether a change lasts, but most would only lead to spikes and back, as dropouts do."""
    regimes, length = np.asarray(few.regimes), len(few.trust)
    is_long = np.diff(plain.starts, append=length) >= _LASTING
    lasts = is_long[:-1] & is_long[1:] & (plain.data.age[plain.starts[1:]] > 0)
    path = regimes[run_of(few.starts, length)]
    is_spike = np.any(np.isnan(plain.data.y) & ~np.isnan(few.data.y), 1)
    is_of_spikes = np.bincount(path, is_spike) > np.bincount(path) / 2
    return bool(lasts.any() and is_of_spikes[regimes].mean() > 1 / 4)  # Each brings two changes.


def _noise(candidate: Candidate) -> np.ndarray:
    return candidate.design.noise * candidate.design.unit


def _has_levels(candidate: Candidate) -> bool:
    parts = candidate.design.structure
    return (
        not (parts.slopes or parts.lags or parts.cliffs or parts.own_seasons)
        and candidate.design.correlation.max() <= _WANDERING
    )


def _plainest(rivals: list[Candidate]) -> Iterator[Candidate]:
    """Yield the best model of levels and independent noise, and the best without a season."""
    plain = [x for x in rivals if _has_levels(x) and not x.design.structure.correlated]
    for candidate in plain:
        if candidate is plain[0] or not candidate.design.structure.seasons:
            yield candidate
        if not candidate.design.structure.seasons:
            return


def _raw(plain: Candidate, data: Readings, choices: Choices) -> Candidate:
    """Give back the spikes, and trust every value: a regime may yet explain them."""
    parts: ModelParts = plain.design.structure._replace(own_spread=bool(choices.own_spread))
    design = preparing.restructured(plain.design, parts, data)._replace(wide_share=0.0)
    raw = refitted(preparing.unfitted(design, data), choices._replace(outliers=False))[0]
    # The seasons were fitted about the runs, which is better than about no change.
    return raw._replace(
        design=raw.design._replace(common=design.common), trust=np.ones_like(raw.trust)
    )
