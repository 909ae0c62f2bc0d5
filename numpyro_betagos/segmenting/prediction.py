"""Continuing a segmented series: its regimes, its seasons, its noise, and changes yet to come."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from numpyro_betagos.gibbs.series.model import THETA
from numpyro_betagos.posterior.prediction.future import Parameters, draw_sources
from numpyro_betagos.posterior.summaries.coclustering import BLOCK_CELLS, evenly_spaced
from numpyro_betagos.regression.gaps import filled, last_seen
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.regression.tails import JUMPS_AT_CHANGES, WIDTHS, width_shares
from numpyro_betagos.segmenting.draws import drawn_atoms, fresh_atoms
from numpyro_betagos.segmenting.record import SegmentRecord, pairing_of

_DENSITY_PATHS = 10_000
_MOST_DRAWS = 500


class _Paths(NamedTuple):
    """Each new row's regime, as a row of ``atoms``. The others have axes ``(paths, steps)``."""

    atoms: np.ndarray
    regime: np.ndarray
    is_new: np.ndarray
    leaves: np.ndarray


class _Outcome(NamedTuple):
    """Levels and observations along the paths, and each path's log density of a last row."""

    level: np.ndarray
    y: np.ndarray
    log_density: Callable[[np.ndarray], np.ndarray]


class SeriesPredictor:
    """The forecasts of a segmentation, given each new row; or for a density, the next one."""

    def __init__(self, record: SegmentRecord, ahead: Readings) -> None:
        self.record, self.ahead = record, ahead
        self.series, self.design = record.series, record.design

    def observation_shape(self) -> tuple[int, ...]:
        return self.series.y.shape[1:] if self.series.columns else ()

    def paths(
        self, rng: np.random.Generator, steps: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw `count` continuations: their levels, observations, and which regimes are new."""
        paths = self._continue(rng, steps, count)
        level, y, _ = self._observe(rng, paths, self.ahead)
        if self.series.categories is not None:
            y = np.array(self.series.categories, object)[y]
        level = level if self.series.components else level[..., 0]
        return level, y.reshape(count, steps, *self.observation_shape()), paths.is_new

    def log_density(self, rng: np.random.Generator, values: np.ndarray, step: int) -> np.ndarray:
        """Log density of each of `values` as the observation `step` places after the last."""
        paths = self._continue(rng, step, max(min(_DENSITY_PATHS, BLOCK_CELLS // step), 100))
        next_row, later = self.ahead.at(np.zeros(step, int)), np.arange(step)
        new = next_row._replace(time=next_row.time + later, age=next_row.age + later)
        law = self._observe(rng, paths, new).log_density
        totals = [special.logsumexp(law(np.atleast_1d(x)).sum(-1)) for x in values]
        return np.array(totals) - np.log(len(paths.regime))

    def _continue(self, rng: np.random.Generator, steps: int, count: int) -> _Paths:
        record, length, rows = self.record, len(self.series.y), self.record.rows
        most = min(count, _MOST_DRAWS, max(50, 5 * BLOCK_CELLS // length))
        draws = evenly_spaced(len(record.cluster), most)
        each, cluster = -(-count // len(draws)), record.cluster[draws]
        pairs = zip(draws, pairing_of(cluster), strict=True)
        source = np.concatenate([self._sources(rng, *pair, steps, each) for pair in pairs])
        keep = rng.permutation(len(source))[:count]
        draw, source = keep[:, None] // each, source[keep]

        known, first = drawn_atoms(rng, self.design, rows, cluster)
        regime = first[draw] + cluster[draw, np.minimum(source, length - 1)]
        is_new, unique = source >= length, source * count + np.arange(count)[:, None]
        opened, fresh = np.unique(unique[is_new], return_inverse=True)
        regime[is_new] = len(known) + fresh
        atoms = np.concatenate([known, fresh_atoms(rng, self.design, rows, len(opened))])
        leaves = np.diff(regime, prepend=first[draw] + cluster[draw, -1]) != 0
        return _Paths(atoms, regime, is_new, leaves)

    def _sources(
        self, rng: np.random.Generator, draw: int, pairing: np.ndarray, steps: int, count: int
    ) -> np.ndarray:
        rate, novelty = (self.record.draws(name)[draw] for name in ("rate", "novelty"))
        length = len(self.series.y)
        ones = np.ones(length + steps)
        prior = Parameters(
            THETA + np.arange(len(ones)), ones, rate * novelty * ones, (1 - rate) * ones, False
        )
        past = prior.select(slice(length)).given(pairing)
        return draw_sources(rng, past, prior.select(slice(length, None)), count)

    def _observe(self, rng: np.random.Generator, paths: _Paths, new: Readings) -> _Outcome:
        design = self.design
        if design.kind == "categories":
            logs = np.log(paths.atoms)[paths.regime]
            y, codes = np.argmax(logs + rng.gumbel(size=logs.shape), -1), np.arange(logs.shape[-1])
            level = np.exp(logs).reshape(*y.shape[:2], -1)
            return _Outcome(
                level, y, lambda x: np.where(x[:, None] == codes, logs[:, -1], -np.inf).max(-1)
            )
        if design.is_tally:
            level = paths.atoms[paths.regime, :, 0]
            mean = level * np.exp(design.centre + design.offset(new))
        else:
            level, mean, scale, shock = self._regress(rng, paths, new)
            level = design.restored(level + design.offset(new, design.terms[2]))
            mean = mean + design.offset(new)
            if new.size is None:

                def log_density(x: np.ndarray) -> np.ndarray:
                    value, weight, slope = design.standardised(new.at(slice(1))._replace(y=x[None]))
                    fit = stats.norm.logpdf(value, mean[:, -1], scale) + np.log(slope)
                    return np.where(weight > 0, fit, -np.inf)

                return _Outcome(level, design.restored(mean + shock), log_density)
            mean = design.restored(mean)
        size = np.asarray(new.size)
        y = np.reshape(self._tally_law(mean, size).rvs(random_state=rng), mean.shape)
        return _Outcome(level, y, self._tally_law(mean[:, -1], size[-1]).logpmf)

    def _tally_law(self, level: np.ndarray, size: np.ndarray) -> stats.distributions.rv_frozen:
        """Overdispersed counts are negative binomial or beta-binomial, of the right variance."""
        excess = np.maximum(self.design.dispersion - 1, 1e-6)
        if self.series.kind == "counts":
            return stats.nbinom(np.clip(level * size, 1e-12, 1e15) / excess, 1 / (1 + excess))
        share, total = np.clip(level, 1e-9, 1 - 1e-9), np.maximum((size - 1) / excess - 1, 1e-2)
        return stats.betabinom(size.astype(int), share * total, (1 - share) * total)

    def _regress(
        self, rng: np.random.Generator, paths: _Paths, new: Readings
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the levels, each row's mean given those before, the last scale, and the shocks.

        The level of a regime with lags is where the series would go without shocks.
        """
        design, parts, data = self.design, self.design.structure, self.record.data
        past = design.standardised(data)[0] - design.offset(data)
        both, (count, steps) = Readings.joined([data, new.at(slice(1))]), paths.regime.shape
        last, elapsed = (x[-1] for x in last_seen(both, ~np.isnan(both.y)))
        own, before, past = design.own_columns(new), design.own_columns(data)[last], filled(past)
        memory = past[np.maximum(len(past) - np.arange(1, max(parts.lags, default=1) + 1), 0)].T
        memory = np.broadcast_to(memory, (2, count, *memory.shape))
        lags, size = np.array(parts.lags, int) - 1, own.shape[1]
        level, mean, shock = np.zeros((3, count, steps, past.shape[1]))
        for step in range(steps):
            atom = paths.atoms[paths.regime[:, step]]
            beta, scale = atom[..., :-1], np.sqrt(atom[..., -1])
            if parts.lags:
                beta = np.einsum("cde,pce->pcd", design.basis, beta)
                now = beta[..., :size] @ own[step] + np.sum(
                    beta[..., size:] * memory[..., lags], -1
                )
            else:
                jumps = paths.leaves[:, step, None] & (rng.random((count, 1)) < JUMPS_AT_CHANGES)
                carried = design.correlation**elapsed * ~jumps
                scale *= np.sqrt((1 - carried**2) / (1 - design.correlation**2))
                line = beta[..., : 1 + parts.slopes] @ own[step, : 1 + parts.slopes]
                distance = memory[1, ..., 0] - np.sum(beta * before, -1)
                now = np.array([line, beta @ own[step] + carried * distance])
            if parts.lags or parts.link != "identity":  # A regime from the base could explode.
                low = np.minimum(past.min(0) - 1, memory[..., 0])
                high = np.maximum(past.max(0) + 1, memory[..., 0])
                now = np.where(paths.is_new[:, step, None], np.clip(now, low, high), now)
            scale *= rng.choice(WIDTHS, scale.shape, p=width_shares(design))
            level[:, step], mean[:, step] = now
            shock[:, step] = rng.normal(0, scale) * (new.size is None)
            now[1] += shock[:, step]
            memory = np.concatenate([now[..., None], memory[..., :-1]], -1)
            before, elapsed = own[step], 1
        return level, mean, scale, shock
