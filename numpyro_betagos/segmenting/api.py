"""The function ``segment``."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from numpyro_betagos.cores import cores
from numpyro_betagos.fitting.recording import Sampling, checked_sampling, progress
from numpyro_betagos.posterior import ConvergenceWarning
from numpyro_betagos.process.devices import Placement
from numpyro_betagos.process.loop_forms import Sweep
from numpyro_betagos.regression.readings import Kind
from numpyro_betagos.segmenting import many
from numpyro_betagos.segmenting.collection import Segmentations
from numpyro_betagos.segmenting.data import checked_series
from numpyro_betagos.segmenting.options import Choices, checked_choices
from numpyro_betagos.segmenting.record import SegmentRecord
from numpyro_betagos.segmenting.result import Segmentation
from numpyro_betagos.segmenting.running import records_of
from numpyro_betagos.segmenting.series import Series, alike

# What goes with the values: for one series, for each of several, or the names of a table's columns.
Beside: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[Hashable, ArrayLike] | None


def segment(
    y: ArrayLike | Sequence[ArrayLike] | Mapping[Hashable, ArrayLike],
    *,
    by: Hashable | ArrayLike | None = None,
    share_regimes: bool = False,
    kind: Kind | None = None,
    exposure: Beside = None,
    trials: Beside = None,
    covariates: Beside = None,
    own_coefficients: bool | None = None,
    period: float | Sequence[float] | None = None,
    slopes: bool | None = None,
    lags: int | Sequence[int] | None = None,
    log: bool | None = None,
    own_spread: bool | None = None,
    correlation: float | None = None,
    recurrence: bool | None = None,
    run_length: float | None = None,
    outliers: bool = True,
    dispersion: float | None = None,
    num_warmup: int = 50,
    num_samples: int = 250,
    num_chains: int = 4,
    seed: int = 0,
    thinning: int | None = None,
    sweep: Sweep = "auto",
    progress_bar: bool = True,
) -> Segmentation | Segmentations:
    """Find where a series changes, and which of its regimes come back.

    Whatever is left at None is learned from the data. The result's ``summary`` says what was found.

    Args:
        y: Observations, shape ``(n,)``, or ``(n, columns)`` for columns that change together.
            NaN marks a missing value. A pandas index carries through to the results. If it holds
            dates, the rows are taken in their order, and slopes follow their spacing.
            Several series come as a list, a mapping from their names, or a long table.
        by: The column of ids in a long table, which has a row for each series and time. It may
            also be a level of the index, several of either, or an array with each row's id.
            ``exposure``, ``trials`` and ``covariates`` may then name columns too.
        share_regimes: Whether several series draw on one set of regimes.
        kind: ``"values"``, ``"counts"``, ``"proportions"`` or ``"categories"``. By default numbers
            are values, booleans are proportions, and words or a pandas categorical are categories.
        exposure: What counts were counted over: one number, or one for each row or value.
        trials: The number of trials behind each proportion. ``y`` then holds successes or shares.
        covariates: Regressors, shape ``(n,)`` or ``(n, regressors)``.
        own_coefficients: Whether each regime has its own coefficients for them.
        period: The length of a season in usual steps between rows, such as 12 for monthly data;
            several such lengths; or False for no season.
        slopes: Whether each segment has a slope.
        lags: How many earlier values each regime has its own regression on, or which.
        log: Whether values are modelled by their logarithms.
        own_spread: Whether each segment has noise of its own size.
        correlation: That of the noise of neighbours, from 0 to 0.995.
        recurrence: Whether a segment may return to an earlier regime.
        run_length: The mean number of observations in a segment, before the data are seen.
        outliers: Whether to set spikes of one or two values aside, and allow for heavy tails.
        dispersion: How many times the Poisson or binomial variance the counts have.
        num_warmup: Iterations to discard from each chain. Unless many runs recur, the draws are
            independent and need none.
        num_samples: Draws in each chain.
        num_chains: Chains. They share the local cores or devices.
        seed: The same seed gives the same draws. The choice of model does not depend on it.
        thinning: Keep every such draw. By default all, unless they would pass about a gibibyte.
        sweep: ``"serial"`` or ``"parallel"``; by default the latter on a GPU or TPU.
        progress_bar: Whether to show progress.

    Returns:
        The draws, with their tables, plots, forecasts and diagnostics. For several series, a
        :class:`Segmentations`, which holds that result for each.

    Warns:
        ConvergenceWarning: If no model fits the data, or the chains disagree.

    Example:
        >>> import numpy as np
        >>> y = np.repeat([0.0, 3.0, 0.0], 40) + np.random.default_rng(0).normal(0, 0.5, 120)
        >>> result = segment(y, progress_bar=False)
        >>> result.changes().tolist(), result.segments()["regime"].tolist()
        ([40, 80], [0, 1, 0])
    """
    given = slopes, own_spread, correlation, recurrence, run_length, outliers, period, dispersion
    choices = Choices._make([*given, lags, own_coefficients, log])
    data: dict[str, Any]
    data = {"y": y, "exposure": exposure, "trials": trials, "covariates": covariates}
    if (batch := many.split(by=by, share_regimes=share_regimes, **data)) is None:
        series = [checked_series(kind=kind, **data)]
    else:
        series = many.checked(batch, kind, None if share_regimes else choices)
    levels = sum(len(one.y) * len(one.components or [None]) for one in series)
    sampling = checked_sampling(num_warmup, num_samples, num_chains, seed, thinning, sweep, levels)
    results = segment_each(series, choices, sampling, share_regimes, progress_bar)
    result = results[0] if batch is None else Segmentations(results, batch.names)
    for text in result.problems():
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


def segment_each(
    series: Sequence[Series],
    given: Choices,
    sampling: Sampling,
    share_regimes: bool = False,
    progress_bar: bool = False,
) -> list[Segmentation]:
    """Segment checked series side by side."""
    if share_regimes:
        if given.recurrence is False:
            raise ValueError("Series can share regimes only if those recur. Leave recurrence out.")
        given = given._replace(recurrence=True)
    groups = [alike(series)] if share_regimes else [[one] for one in series]
    choices = [checked_choices(given, group) for group in groups]
    place = Placement.current()
    workers = ThreadPoolExecutor(cores())

    def work(group: Sequence[Series], own: Choices) -> list[SegmentRecord]:
        with place.active():
            return records_of(group, own, sampling, progress_bar and len(groups) == 1)

    results: list[Segmentation] = []
    with progress("Segmenting", progress_bar) as bar:
        try:
            for records in (workers.map if len(groups) > 1 else map)(work, groups, choices):
                results += map(Segmentation, records)
                bar.update(len(results) / len(series) - bar.n)
        finally:
            workers.shutdown(wait=False, cancel_futures=True)
    return results
