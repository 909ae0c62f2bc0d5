"""The model of ``segment`` for a monitor. Only this file and the storage know a ``Design``."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.posterior.monitoring.laws import CountLaw, Datum, Law, ShareLaw, ShockLaw
from numpyro_betagos.posterior.monitoring.window import FARTHEST, Window
from numpyro_betagos.regression import conjugate
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.regression.tails import WIDTHS, width_shares

# A new regime may have a spread of its own, even if those of the fit did not.
_MOST_SHAPE = 4.0
_FINEST = 1e-5  # noise, as a share of the base's spread, that leaves room below `FARTHEST`
_EVENTS = 50  # that the point of a link's tangent rests on
_SPANS = 2 ** np.arange(7)  # of the rows that may hold them
_LEAST_LOG = -20.0  # units below the centre, at which a logarithm stops


class DesignCoder(NamedTuple):
    """Rows in units of the usual shock, and coefficients in units of the base."""

    design: Design

    @property
    def memory(self) -> int:
        return self.design.memory if self._is_linked or self.design.has_memory else 0

    def law(self, past: Datum) -> Law:
        """Shocks wider than the second width are left to the law of spikes."""
        design = self.design
        if not design.is_tally:
            shape = np.full_like(design.noise, min(design.shape, _MOST_SHAPE))
            chances = np.trim_zeros(width_shares(design)[:2])
            return ShockLaw._make([shape, WIDTHS[: len(chances)] ** -2, chances / chances.sum()])
        if design.kind != "counts":
            return ShareLaw._make([design.loc])
        usual = past.weight.sum(0) / np.count_nonzero(past.weight, axis=0)
        return CountLaw._make([np.ones_like(usual), 1 / design.loc[:, 0], usual])

    def data(self, window: Window) -> Datum:
        design, data = self.design, self._readings(window)
        rows = design.rows(data)
        if design.is_tally:
            count, size = conjugate.tallied(design, rows)
            # Counts of dispersion d lie 1 / d apart, but none lies below zero.
            free = (count > 0).sum(-1) - (design.kind != "counts")
            log_scale = -free * np.log(design.dispersion)
            return Datum._make([count, count[..., 0], size[..., 0], rows.square, log_scale, None])
        if not design.correlation.any():
            return self._scaled(rows)
        afresh = design.rows(data._replace(age=np.zeros_like(data.age)))
        return self._scaled(rows)._replace(afresh=self._scaled(afresh))

    def level(self, atom: np.ndarray, window: Window) -> np.ndarray:
        design = self.design
        if not design.is_tally:
            atom = np.dstack([design.loc + design.sd * atom, np.ones(atom.shape[:2])])
        return conjugate.level(design, atom.reshape(len(atom), -1), self._readings(window))

    def instead(self, atom: np.ndarray, window: Window) -> np.ndarray:
        """Correlated noise can bridge a gap, but lags need a value."""
        design, data = self.design, self._readings(window)
        if design.kind != "values" or not design.structure.lags:
            return np.full_like(window.y, np.nan)
        expected = np.sum(design.rows(data).x * (design.loc + design.sd * atom), -1)
        return design.restored(expected + design.offset(data))

    def _scaled(self, rows: Equations) -> Datum:
        design, seen = self.design, rows.weight > 0
        noise = np.maximum(design.noise, _FINEST * design.sd[:, 0])
        x, y = rows.x * design.sd / noise[:, None], (rows.y - (rows.x * design.loc).sum(-1)) / noise
        x, y = (np.clip(np.nan_to_num(part), -FARTHEST, FARTHEST) for part in (x, y))
        square = np.where(seen, np.minimum(rows.square / noise**2, FARTHEST), 0)
        return Datum._make(
            [x, y, np.where(seen, rows.weight, 0), square, rows.log_scale - np.log(noise), None]
        )

    @property
    def _is_linked(self) -> bool:
        return self.design.kind != "values" and not self.design.is_tally

    def _readings(self, window: Window) -> Readings:
        design, y = self.design, window.y
        if design.kind == "values" and design.structure.link == "log":
            y = np.maximum(y, np.exp(design.centre + _LEAST_LOG * np.maximum(design.unit, 1)))
        size = window.size if design.kind in ("counts", "proportions") else None
        data = Readings(y, size, window.time, window.covariates, window.age)
        return data._replace(expected=self._recent_mean(data, window)) if self._is_linked else data

    def _recent_mean(self, data: Readings, window: Window) -> np.ndarray:
        """Each row looks back as little as gives it enough events, and never ahead."""
        design, seen = self.design, ~np.isnan(data.y)
        is_share, season = design.structure.link == "logit", np.ones_like(data.y)
        if not is_share:
            season = np.exp(np.nan_to_num(design.unmixed(design.offset(data, design.terms[0]))))
        events, room = np.where(seen, data.y, 0), np.where(seen, window.size * season, 0)
        mean, rows = np.full_like(events, np.nan), np.arange(len(events))
        for span in _SPANS:
            enough = np.minimum(events, room - events if is_share else np.inf) >= _EVENTS
            own = (events + 0.5) / np.where(room > 0, room + is_share, 1 + is_share)
            mean = np.where(np.isnan(mean) & (enough | (span == _SPANS[-1])), own, mean)
            earlier, has_any = np.maximum(rows - span, 0), (rows >= span)[:, None]
            events, room = (part + has_any * part[earlier] for part in (events, room))
        return mean * season
