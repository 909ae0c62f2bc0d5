"""Continuing a segmented series: its lines, its season, its noise, and changes yet to come."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from numpyro_betagos.gibbs.series import measurements
from numpyro_betagos.posterior.prediction.future import Parameters, draw_sources
from numpyro_betagos.posterior.summaries.coclustering import BLOCK_CELLS, evenly_spaced
from numpyro_betagos.segmenting.record import SegmentRecord

_DENSITY_PATHS = 10_000
_MOST_DRAWS = 500


class _Paths(NamedTuple):
    """Continuations before their noise. The first axes are ``(paths, steps)``."""

    draw: np.ndarray
    level: np.ndarray
    slope: np.ndarray
    spread: np.ndarray
    is_new: np.ndarray
    leaves: np.ndarray


class _Shares(NamedTuple):
    """The law of a category, with the interface of SciPy's distributions."""

    shares: np.ndarray

    def rvs(self, random_state: np.random.Generator) -> np.ndarray:
        return np.argmax(self.logs + random_state.gumbel(size=self.shares.shape), -1)

    def logpmf(self, code: np.ndarray) -> np.ndarray:
        return np.where(
            code[..., None] == np.arange(self.shares.shape[-1]), self.logs, -np.inf
        ).max(-1)

    @property
    def logs(self) -> np.ndarray:
        return np.log(np.maximum(self.shares, 1e-300))


class SeriesPredictor:
    """The forecasts of a segmentation, given the exposures or the trials of the new rows."""

    def __init__(self, record: SegmentRecord, covariates: np.ndarray | None) -> None:
        self.record, self.series, self.scales = record, record.series, record.scales
        self.covariates, (self.length, self.width) = covariates, self.series.y.shape
        if covariates is not None and self.series.size is None:
            raise ValueError(
                f"covariates are exposures or trials, which {record.series.kind} do not have."
            )

    def observation_shape(self) -> tuple[int, ...]:
        return (self.width,) if self.series.columns else ()

    def paths(
        self, rng: np.random.Generator, steps: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw `count` continuations: their levels, observations, and which regimes are new."""
        paths = self._continue(rng, steps, count)
        y = self._observe(rng, paths, self.sizes(steps))[0]
        if self.series.categories is not None:
            y = np.array(self.series.categories, object)[y]
        level = paths.level if self.series.components else paths.level[..., 0]
        return level, y.reshape(count, steps, *self.observation_shape()), paths.is_new

    def log_density(self, rng: np.random.Generator, values: np.ndarray, step: int) -> np.ndarray:
        """Log density of each of `values` as the observation `step` places after the last."""
        paths = self._continue(rng, step, max(min(_DENSITY_PATHS, BLOCK_CELLS // step), 100))
        law = self._observe(rng, paths, self.sizes(1).repeat(step, 0))[1]
        log_density = law.logpdf if self.series.kind == "values" else law.logpmf
        totals = [special.logsumexp(log_density(np.atleast_1d(x)).sum(-1)) for x in values]
        return np.array(totals) - np.log(len(paths.draw))

    def sizes(self, steps: int) -> np.ndarray:
        """The exposures or the trials of each new value."""
        is_trials, given = self.series.kind == "proportions", self.covariates
        if given is None:
            typical = self.series.typical_size
            return np.tile(np.round(typical) if is_trials else typical, (steps, 1))
        if given.shape not in ((), (steps,), (steps, self.width), (self.width,) * (steps == 1)):
            raise ValueError(f"covariates need {steps} rows, one a step, not shape {given.shape}.")
        if not np.all((given > 0) & (given < np.inf)) or (is_trials and np.any(given % 1)):
            raise ValueError("covariates must be positive exposures, or whole numbers of trials.")
        return np.broadcast_to(given.reshape(steps if given.ndim else 1, -1), (steps, self.width))

    def _continue(self, rng: np.random.Generator, steps: int, count: int) -> _Paths:
        record, length = self.record, self.length
        most = min(count, _MOST_DRAWS, max(50, 5 * BLOCK_CELLS // length))
        draws = evenly_spaced(len(record.cluster), most)
        each = -(-count // len(draws))
        source = np.concatenate([self._sources(rng, draw, steps, each) for draw in draws])
        keep = rng.permutation(len(source))[:count]
        draw, source = draws.repeat(each)[keep, None], source[keep]

        is_new, old = source >= length, np.minimum(source, length - 1)
        slope, spread = record.slope[draw, old], record.spread[draw, old]
        time = self.series.span + np.arange(steps)
        ahead = (time - self.series.time[old])[..., None]
        known = record.level[draw, old] + slope * ahead, slope, spread
        path, opener = np.arange(count)[:, None], np.maximum(source - length, 0)
        fresh = [part[path, opener] for part in self._fresh(rng, draw, known[0].shape)]
        fresh[0] = fresh[0] + fresh[1] * (time - self.series.clock[0])[:, None]
        lines = [np.where(is_new[..., None], *pair) for pair in zip(fresh, known, strict=True)]
        regime = np.where(is_new, source, record.cluster[draw, old])
        leaves = np.diff(regime, prepend=record.cluster[draw, -1]) != 0
        return _Paths._make([draw[:, 0], *lines, is_new, leaves])

    def _sources(self, rng: np.random.Generator, draw: int, steps: int, count: int) -> np.ndarray:
        rate, novelty = (self.record.draws(name)[draw] for name in ("rate", "novelty"))
        ones = np.ones(self.length + steps)
        prior = Parameters(ones.cumsum(), ones, rate * novelty * ones, (1 - rate) * ones, False)
        past = prior.select(slice(self.length)).given(self.record.draws("pairing")[draw])
        return draw_sources(rng, past, prior.select(slice(self.length, None)), count)

    def _fresh(
        self, rng: np.random.Generator, draw: np.ndarray, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw from the base: the level in the middle of the series, the slope and the spread."""
        scales, settings, zero = self.scales, self.record.settings, np.zeros(shape)
        if self.series.kind == "counts":
            return scales.unit * rng.exponential(size=shape), zero, zero
        if self.series.kind != "values":
            shares = np.stack([rng.dirichlet(row, shape[:2]) for row in scales.concentration], 2)
            level = shares[..., 0] if self.series.kind == "proportions" else shares.reshape(shape)
            return level, zero, zero
        own, size = measurements.OWN_SHAPE, np.ones(shape)
        if settings["own_spread"]:
            size = rng.gamma(own, 1 / own, shape) ** -0.5
        slope_scale = settings["slopes"] * self.record.draws("slope_scale")[draw]
        level, slope = scales.unit * size * rng.standard_normal((2, *shape))
        level = scales.centre + level * measurements.level_scale(slope_scale)
        return (
            level,
            slope * slope_scale / self.series.span,
            size * self.record.draws("noise")[draw],
        )

    def _observe(
        self, rng: np.random.Generator, paths: _Paths, sizes: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """Return observations along the paths, and the law that the last was drawn from."""
        season = self.record.season(self.length + np.arange(len(sizes)))
        if self.series.kind == "values":
            return self._measure(rng, paths, season)
        whole = self._tally_law(paths.level, sizes, season)
        last = self._tally_law(paths.level[:, -1], sizes[-1], season[-1])
        return np.reshape(whole.rvs(random_state=rng), (*paths.is_new.shape, self.width)), last

    def _tally_law(self, level: np.ndarray, size: np.ndarray, season: np.ndarray) -> Any:
        """Overdispersed counts are negative binomial or beta-binomial, of the right variance."""
        if self.series.kind == "categories":
            return _Shares(level.reshape(*level.shape[:-1], self.width, -1))
        excess = np.maximum(self.scales.dispersion - 1, 1e-6)
        if self.series.kind == "counts":
            mean = np.maximum(level * size * season, 1e-12)
            return stats.nbinom(mean / excess, 1 / (1 + excess))
        share, total = np.clip(level, 1e-9, 1 - 1e-9), np.maximum((size - 1) / excess - 1, 1e-2)
        return stats.betabinom(size.astype(int), share * total, (1 - share) * total)

    def _measure(
        self, rng: np.random.Generator, paths: _Paths, season: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        record, (count, steps) = self.record, paths.is_new.shape
        correlation, wide = (
            record.draws(name)[paths.draw] for name in ("correlation", "wide_share")
        )
        used = ~np.isnan(self.series.y) & ~self.scales.is_outlier
        last, columns = self.length - 1 - used[::-1].argmax(0), np.arange(self.width)
        previous = self.series.y[last, columns] - record.season(last)[columns, columns]
        gap, y = self.length - last, np.empty((count, steps, self.width))
        elapsed = self.series.span - self.series.time[last]
        for step in range(steps):
            level, slope, spread = (part[:, step] for part in paths[1:4])
            restarts = paths.leaves[:, step] & (rng.random(count) < measurements.RESTART_AT_CHANGE)
            times = ~restarts * np.minimum(rng.geometric(1 - wide) - 1, measurements.WIDEST)
            carried = correlation**gap * ~restarts[:, None]
            mean = level + carried * (previous - level + slope * elapsed)
            scale = spread * np.sqrt(1 - carried**2) * measurements.WIDENING ** times[:, None]
            previous, gap, elapsed = rng.normal(mean, scale), *np.ones((2, self.width))
            y[:, step] = previous + season[step]
        return y, stats.norm(mean + season[-1], scale)
