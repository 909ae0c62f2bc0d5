"""From checked data to the observations of the model, in units that float32 holds well."""

from typing import Any, NamedTuple

import numpy as np

from numpyro_betagos.gibbs.families.counts import DirichletCategorical, GammaPoisson
from numpyro_betagos.gibbs.series.measurements import Measurements, Rows, SeriesParts
from numpyro_betagos.gibbs.series.tallies import Tallies
from numpyro_betagos.segmenting import roughness
from numpyro_betagos.segmenting.data import Series
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.seasons import fit_season, rate_factor, seasonal

STRAY_RESTARTS = 0.02  # expected in a whole series
_FINEST = 1e-4  # rounding, as a share of the spread, that float32 can tell from none
_CATEGORY_CONCENTRATION = 0.5

_Data = tuple[np.ndarray, np.ndarray | None]  # the values, and any exposures or trials


class Scales(NamedTuple):
    """What was fixed before sampling.

    Attributes:
        centre: The origin of each column's levels.
        unit: Their unit.
        dispersion: What the variance of each column's counts is multiplied by.
        concentration: The Dirichlet law of each column's shares, or empty.
        season: The coefficients of the seasonal patterns, or empty.
        is_outlier: Which values were set aside.
    """

    centre: np.ndarray
    unit: np.ndarray
    dispersion: np.ndarray
    concentration: np.ndarray
    season: np.ndarray
    is_outlier: np.ndarray


def prepare(
    series: Series, choices: Choices, run: np.ndarray | None = None, slopes: bool = False
) -> tuple[Measurements | Tallies, Scales]:
    """Take out the seasons and the spikes, and standardise. Known runs give better seasons."""
    width = series.y.shape[1]
    season = np.zeros((0, width))
    if choices.period is not None:
        sizes = [None] * width if series.size is None else series.size.T
        pairs = zip(series.y.T, sizes, strict=True)
        season = np.column_stack([fit_season(*pair, choices.period, run, slopes) for pair in pairs])
    (y, size), rounding = _without_season(series, season, choices.period), _rounding(series)
    is_outlier, dispersion = np.zeros(y.shape, bool), np.ones(width)
    for k, seen in enumerate(~np.isnan(y.T)):
        values, least = y[seen, k], rounding[k]
        if size is not None:
            is_binomial, own = series.kind == "proportions", size[seen, k]
            dispersion[k] = choices.dispersion or roughness.dispersion(values, own, is_binomial)
            # On these scales the noise does not depend on the level.
            root = np.sqrt(values / own)
            values = 2 * (np.arcsin(root) if is_binomial else root)
            least = np.sqrt(dispersion[k] / own)
        if choices.outliers and series.kind != "categories":
            is_outlier[seen, k] = roughness.spikes(values, least)

    scales = Scales(np.zeros(width), np.ones(width), dispersion, np.zeros(0), season, is_outlier)
    return standardised(series, scales, choices.period)


def standardised(
    series: Series, scales: Scales, period: float | None
) -> tuple[Measurements | Tallies, Scales]:
    """Return the observations and their units, given the season, outliers and dispersion."""
    y, size = adjusted(series, scales, period)
    if series.kind == "values":
        return _measurements(series, y, scales)
    return _tallies(series, y, size, scales)


def adjusted(series: Series, scales: Scales, period: float | None) -> _Data:
    """Return the data without their season, and with NaN for the outliers."""
    y, size = _without_season(series, scales.season, period)
    return np.where(scales.is_outlier, np.nan, y), size


def _without_season(series: Series, season: np.ndarray, period: float | None) -> _Data:
    y, size = series.y, series.size
    if period is None:
        return y, size
    pattern = seasonal(season, period, np.arange(len(y)))
    return (y - pattern, None) if size is None else (y, size * rate_factor(pattern))


def _rounding(series: Series) -> np.ndarray:
    return np.array([roughness.resolution(x[~np.isnan(x)]) for x in series.y.T])


def _measurements(series: Series, y: np.ndarray, scales: Scales) -> tuple[Measurements, Scales]:
    seen, length = ~np.isnan(y), len(y)
    low, high = np.nanmin(y, 0), np.nanmax(y, 0)
    # Dividing first keeps the squares of tiny values from underflowing.
    extent = np.where(high > low, high - low, np.where(low == 0, 1, np.abs(low)) / 100)
    y = (y - low) / extent
    mean, spread = np.nanmean(y, 0), np.where(high > low, np.nanstd(y, 0), 1)
    y, unit = (y - mean) / spread, extent * spread
    variance = np.clip(_rounding(series) / unit, _FINEST, 2) ** 2 / 12
    noise = [roughness.noise_between_neighbours(x[~np.isnan(x)]) for x in y.T]
    rough = np.where(seen.sum(0) > 2, np.sqrt(np.square(noise) + variance), 1)

    position = np.arange(length)[:, None]
    last = np.maximum.accumulate(np.where(seen, position, -1))
    last = np.concatenate([np.full_like(last[:1], -1), last[:-1]])
    y = np.where(seen, y, 0)
    gap = np.where(seen & (last >= 0), position - last, 0)
    middle, step = series.clock
    time = (series.time[:, None] - middle) * step
    elapsed = np.where(gap > 0, time - time[last, 0], 0)
    rows: list[Any] = [y, np.take_along_axis(y, last, 0), gap.astype(float), seen, time, elapsed]
    rest: list[Any] = [series.span * step, variance, rough, STRAY_RESTARTS / length]
    observations = Measurements(Rows(*rows), SeriesParts._make([False] * 4), *rest)
    return observations, scales._replace(centre=low + extent * mean, unit=unit)


def _tallies(
    series: Series, y: np.ndarray, size: np.ndarray | None, scales: Scales
) -> tuple[Tallies, Scales]:
    """Counts of dispersion ``d`` say as much as ``1 / d`` of them would: a quasi-likelihood."""
    rows: Any
    if size is None:
        codes = np.arange(len(series.categories or ()))
        rows = (1.0 * (y[..., None] == codes),)
        concentration: Any = np.full(rows[0].shape[1:], _CATEGORY_CONCENTRATION)
    else:
        count, size = (np.where(np.isnan(y), 0, x) / scales.dispersion for x in (y, size))
        if series.kind == "counts":
            unit, ones = (count.sum(0) + 0.5) / size.sum(0), np.ones((y.shape[1], 1))
            rows, base = (
                (count[..., None], (size * unit)[..., None]),
                GammaPoisson._make([ones] * 2),
            )
            return Tallies(rows, base), scales._replace(unit=unit)
        rows = (np.stack([count, size - count], -1),)
        totals = rows[0].sum(0) + 0.5
        concentration = totals / totals.min(1, keepdims=True)
    base_of_shares = DirichletCategorical(concentration)
    return Tallies(rows, base_of_shares), scales._replace(concentration=concentration)
