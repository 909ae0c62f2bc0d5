"""From checked series to their records: choosing the model, and drawing from its posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from numpyro_betagos.fitting.recording import Arrays, Sampling
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.segmenting import draws
from numpyro_betagos.segmenting.changes import point_regimes
from numpyro_betagos.segmenting.model_selection import Verdict, choose
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.record import Held, SegmentRecord
from numpyro_betagos.segmenting.recurrence import novelty_prior
from numpyro_betagos.segmenting.series import Series
from numpyro_betagos.timeline.calendar import calendar_periods


def records_of(
    group: Sequence[Series], choices: Choices, sampling: Sampling, progress_bar: bool
) -> list[SegmentRecord]:
    """Segment series that share their regimes, end to end. A group may be one series."""
    data, first = Readings.joined([series.observed for series in group]), group[0]
    verdict = choose(first.kind, data, choices, calendar_periods(first.index, first.time))
    chosen, design, novelty = verdict.chosen, verdict.chosen.design, novelty_prior(verdict.chosen)
    labels, is_exact = draws.drawn_clusters(chosen, novelty, sampling, progress_bar)
    labels["rate"] = np.full_like(labels["novelty"], draws.usual_rate(chosen))
    rng = np.random.default_rng([sampling.seed, 1])
    drawn = labels | draws.described(rng, chosen, labels["cluster"])
    held = Held(
        np.isnan(chosen.data.y) & ~np.isnan(data.y),
        chosen.trust,
        chosen.log_odds,
        draws.season_of(chosen),
        None if design.is_tally else chosen.data.expected,
        point_regimes(labels["cluster"]) if len(group) > 1 else None,
    )
    noise = draws.spread_of(design, design.noise**2)
    constant = {"noise": noise, "correlation": design.correlation}
    settings = _settings(verdict, choices) | sampling._asdict() | {"exact": is_exact}

    def record(series: Series, end: int) -> SegmentRecord:
        rows = slice(end - len(series.y), end)
        own = {name: x[:, rows] if x.ndim > 1 else x for name, x in drawn.items()}
        traces = _traces(own, constant if series.kind == "values" else {})
        samples, traces = (
            {name: x.reshape(sampling.num_chains, -1, *x.shape[1:]) for name, x in arrays.items()}
            for arrays in (own | traces, traces)
        )
        part = Held._make(None if x is None else x[rows] for x in held)
        return SegmentRecord(series, design, part, novelty, samples, traces, None, settings, {})

    return list(map(record, group, np.cumsum([len(series.y) for series in group])))


def _traces(drawn: Arrays, constant: Arrays) -> Arrays:
    cluster = drawn["cluster"]
    is_used = np.zeros((len(cluster), cluster.max() + 1), bool)
    np.put_along_axis(is_used, cluster, True, 1)
    return {
        "num_changes": np.sum(cluster[:, 1:] != cluster[:, :-1], 1),
        "num_clusters": is_used.sum(1),
        **{name: np.tile(values, (len(cluster), 1)) for name, values in constant.items()},
    }


def _settings(verdict: Verdict, choices: Choices) -> dict[str, Any]:
    design, parts = verdict.chosen.design, verdict.chosen.design.structure
    periods = [season.period for season in parts.seasons]
    return choices._asdict() | {
        **{name: getattr(parts, name) for name in ("slopes", "own_spread", "recurrence")},
        "own_coefficients": parts.own_coefficients and len(design.origin) > 1,
        "period": periods if len(periods) > 1 else next(iter(periods), None),
        "lags": list(parts.lags),
        "log": design.kind == "values" and parts.link == "log",
        "given": [name for name, value in choices._asdict().items() if value is not None],
        "close_calls": verdict.close_calls,
        "misfit": verdict.echo._asdict() if verdict.echo.is_grave and not parts.cycle else None,
    }
