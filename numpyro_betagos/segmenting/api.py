"""The function ``segment``."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from numpyro_betagos.batching.jobs import CAP_GROWTH, Draws, Job, bucket
from numpyro_betagos.batching.run import compile_ahead
from numpyro_betagos.fitting.recording import (
    Arrays,
    Sampling,
    checked_sampling,
    progress,
    record_chains,
)
from numpyro_betagos.gibbs.families.lines import Line
from numpyro_betagos.posterior import ConvergenceWarning
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, roomy_cap
from numpyro_betagos.process.loop_forms import Sweep
from numpyro_betagos.segmenting.data import Kind, Series, checked_series
from numpyro_betagos.segmenting.model_selection import Candidate, Chooser
from numpyro_betagos.segmenting.options import Choices, checked_choices
from numpyro_betagos.segmenting.preparing import Scales, prepare
from numpyro_betagos.segmenting.record import SegmentRecord
from numpyro_betagos.segmenting.result import Segmentation

_SHORT = 1024  # Longer series often need a higher cap on clusters, and so another program.


def segment(
    y: Any,
    *,
    kind: Kind | None = None,
    exposure: Any = None,
    trials: Any = None,
    period: float | None = None,
    slopes: bool | None = None,
    own_spread: bool | None = None,
    correlation: float | None = None,
    recurrence: bool | None = None,
    run_length: float | None = None,
    outliers: bool = True,
    dispersion: float | None = None,
    num_warmup: int = 250,
    num_samples: int = 1000,
    num_chains: int = 4,
    seed: int = 0,
    thinning: int | None = None,
    sweep: Sweep = "auto",
    progress_bar: bool = True,
) -> Segmentation:
    """Find where a series changes, and which of its regimes come back.

    Whatever is left at None is learned from the data. The result's ``summary`` says what was found.

    Args:
        y: Observations, shape ``(n,)``, or ``(n, columns)`` for columns that change together.
            NaN marks a missing value. A pandas index carries through to the results. If it holds
            dates, the rows are taken in their order, and slopes follow their spacing.
        kind: ``"values"``, ``"counts"``, ``"proportions"`` or ``"categories"``. By default numbers
            are values, booleans are proportions, and words or a pandas categorical are categories.
        exposure: What counts were counted over: one number, or one for each row or value.
        trials: The number of trials behind each proportion. ``y`` then holds successes or shares.
        period: The length of a season, in observations, such as 12 for monthly data.
        slopes: Whether each segment has a slope.
        own_spread: Whether each segment has noise of its own size.
        correlation: That of the noise of neighbours, from 0 to 0.995.
        recurrence: Whether a segment may return to an earlier regime.
        run_length: The mean number of observations in a segment, before the data are seen.
        outliers: Whether to set spikes of one or two values aside, and allow for heavy tails.
        dispersion: How many times the Poisson or binomial variance the counts have.
        num_warmup: Iterations to discard from each chain.
        num_samples: Iterations of each chain after warm-up.
        num_chains: Chains, each from a start of its own. They share the local cores or devices.
        seed: The same seed gives the same draws.
        thinning: Keep every such draw. By default all, unless they would pass about a gibibyte.
        sweep: ``"serial"`` or ``"parallel"``; by default the latter on a GPU or TPU.
        progress_bar: Whether to show progress.

    Returns:
        The draws, with their tables, plots, forecasts and diagnostics.

    Warns:
        ConvergenceWarning: If the chains disagree.

    Example:
        >>> y = np.repeat([0.0, 3.0, 0.0], 40) + np.random.default_rng(0).normal(0, 0.5, 120)
        >>> result = segment(y, progress_bar=False)
        >>> result.changes().tolist(), result.segments()["regime"].tolist()
        ([40, 80], [0, 1, 0])
    """
    series = checked_series(y, kind, exposure, trials)
    given = slopes, own_spread, correlation, recurrence, run_length, outliers, period, dispersion
    choices = checked_choices(Choices(*given), series)
    levels = len(series.y) * len(series.components or [None])
    sampling = checked_sampling(num_warmup, num_samples, num_chains, seed, thinning, sweep, levels)

    chooser, chosen, scales = _choose(series, choices, sampling, progress_bar)
    problems = chooser.starts(chosen, sampling.seed, sampling.num_chains)
    roots = max(np.sum(problem.labels == INNOVATION) for problem in problems) + 1
    cap = roomy_cap(bucket(len(series.y)))
    while cap < 1.5 * roots:
        cap *= CAP_GROWTH
    recorded = record_chains(
        problems,
        partial(_unpack, series, scales, chosen),
        sampling,
        cap=cap,
        sweeps=1,
        progress_bar=progress_bar,
    )
    slopes, own_spread = map(bool, chosen.structure[:2])
    settings = {
        **choices._replace(
            slopes=slopes, own_spread=own_spread, recurrence=problems[0].prior.recurs
        )._asdict(),
        "given": [name for name, value in choices._asdict().items() if value is not None],
        "close_calls": list(chosen.close_calls),
        **sampling.settings(),
    }
    result = Segmentation(SegmentRecord(series, scales, *recorded[:3], settings, problems[0].prior))
    for text in result.problems():
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


def _choose(
    series: Series, choices: Choices, sampling: Sampling, is_shown: bool
) -> tuple[Chooser, Candidate, Scales]:
    """Changes bias a seasonal pattern, so that is fitted again once they are roughly known."""
    passes, run, slopes = 1 if choices.period is None else 2, None, False
    with progress("Choosing a model", is_shown) as bar:
        for left in reversed(range(passes)):
            observations, scales = prepare(series, choices, run, slopes)
            chooser = Chooser(observations, choices)
            if len(series.y) <= _SHORT:
                job = Job(chooser.placeholder(), (), list)  # type: ignore[arg-type]
                compile_ahead([job] * sampling.num_chains, sampling.sweep)
            chosen = chooser.choose(lambda share: bar.update(min(share / passes, 1 - bar.n)))
            if left:
                run = np.cumsum(chooser.starts(chosen, 0, 1)[0].labels != PERSISTENCE)
                slopes = bool(chosen.structure.slopes)
        bar.update(1 - bar.n)
    return chooser, chosen, scales


def _unpack(
    series: Series, scales: Scales, chosen: Candidate, draws: Draws
) -> tuple[Arrays, Arrays]:
    """Restate draws in the data's units, with slopes per usual step."""
    cluster, (length, width) = draws.cluster, series.y.shape
    atoms = draws.atoms[:, : cluster.max() + 1].astype(float)
    atoms = atoms.reshape(*atoms.shape[:2], width, -1)
    traces = {name: np.array(values, float) for name, values in draws.traces.items()}
    traces["num_clusters"] = draws.traces["num_clusters"]
    traces["num_changes"] = np.sum(cluster[:, 1:] != cluster[:, :-1], 1)

    def along(values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(cluster))[:, None], cluster].reshape(len(cluster), length, -1)

    if series.kind != "values":
        level = atoms if series.kind == "categories" else atoms[..., 0] * scales.unit
        return {"level": along(level)}, traces
    line, (middle, step) = Line._make(np.moveaxis(atoms, -1, 0)), series.clock
    traces["noise"] = traces.pop("scale") * scales.unit / np.sqrt(1 - traces["correlation"] ** 2)
    slope = np.asarray(line.slope) * step * scales.unit
    first = scales.centre + line.level * scales.unit - slope * (line.time / step + middle)
    sequences = {"level": along(first)}
    if chosen.structure.slopes:
        sequences["slope"] = along(slope)
        sequences["level"] += sequences["slope"] * series.time[:, None]
    if chosen.structure.own_spread:
        sequences["spread"] = along(traces["noise"][:, None] / np.sqrt(line.precision))
    return sequences, traces
