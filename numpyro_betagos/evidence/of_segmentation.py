"""The model of ``segment``, as one that predicts each row from the earlier rows alone.

A segmentation holds weights and outliers that were fitted with hindsight. Here they are the modes
that they stand for: a shock of one of several widths, or a jump as wide as the data.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from numpyro_betagos.evidence.fitted import PastDraws
from numpyro_betagos.filtering.sequence import GivenModel, Params
from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.fitting.recording import Sampling
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.series.model import THETA
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.regression import conjugate, tails
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.segmenting.api import segment_each
from numpyro_betagos.segmenting.data import checked_series
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.record import SegmentRecord, pairing_of
from numpyro_betagos.segmenting.result import Segmentation
from numpyro_betagos.segmenting.series import Series


class RegimeRows(NamedTuple):
    """A :class:`Filterable` whose parameters are the ``rate`` of changes, and their ``novelty``.

    Attributes:
        family: The base.
        rows: The series.
        fitted: The statistics that the segmentation gave its own rows, and then zeros.
        theta: That of ``BetaGOS.long_memory``, or None if regimes do not recur.
    """

    family: Family
    rows: Observed
    fitted: Summary
    theta: float | None

    @property
    def slots(self) -> int:
        return 1 if self.theta is None else 8

    def at(self, params: Params) -> GivenModel:
        length, rate = len(self.rows.log_fit), params["rate"]
        if self.theta is None:
            prior: BetaGOS | GOS = GOS(0.0, length=length, innovation=rate, persistence=1 - rate)
        else:
            opens = rate * params["novelty"]
            prior = BetaGOS.long_memory(length, self.theta, innovation=opens, persistence=1 - rate)
        seen = (self.rows.data.sums != 0).any((1, 2))
        return GivenModel(self.family, prior, self.rows, jnp.asarray(seen), jnp.zeros(()))

    def past(self, key: Array, params: Params, level: Array | None) -> Summary:
        return self.fitted


class FittedRegimes:
    """A :class:`Fitted` whose series is given as to ``segment``, or else is the result's own."""

    needs_float64 = True

    def __init__(
        self,
        result: Segmentation,
        y: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> None:
        self._record = result._record
        self._series = own = self._record.series
        if y is not None:
            self._series = _like(checked_series(y, own.kind, exposure, trials, covariates), own)
        self.index = self._series.index

    @property
    def model(self) -> RegimeRows:
        return _model(self._record, self._series)

    def level(self, atoms: ArrayLike) -> np.ndarray:
        level = conjugate.level(self._record.design, np.asarray(atoms), self._series.observed)
        return level if self._series.components else level[:, 0]

    def draws(self) -> PastDraws:
        return _past(self._record)

    def extends_fitted_data(self) -> bool:
        own = self._record.series.observed
        pairs = zip(own, self._series.observed.at(slice(len(own.y))), strict=True)
        return all(
            old is None or new is None or np.allclose(old, new, 1e-12, 0, True)
            for old, new in pairs
        )

    def refit(self, length: int, seed: int) -> tuple[RegimeRows, PastDraws]:
        series, settings = self._series, self._record.settings
        # A season that was ruled out is recorded as None, which would leave it to the data.
        given = {
            name: False if settings[name] is None else settings[name] for name in settings["given"]
        }
        sampling = Sampling._make(settings[name] for name in Sampling._fields)._replace(seed=seed)
        (result,) = segment_each(
            [series.head(length)], Choices._make((Choices()._asdict() | given).values()), sampling
        )
        return _model(result._record, series), _past(result._record)


def _past(record: SegmentRecord) -> PastDraws:
    names = ("rate", "novelty") if record.design.structure.recurrence else ("rate",)
    return PastDraws({name: record.draws(name) for name in names}, pairing_of(record.cluster), None)


def _like(series: Series, fitted: Series) -> Series:
    """Return a series with the fitted one's numbers for its categories, if it can stand in."""
    for what in ("kind", "columns", "regressors"):
        if (new := getattr(series, what)) != (old := getattr(fitted, what)):
            raise ValueError(f"The segmentation has {what} {old}, but these data have {new}.")
    if fitted.categories is None:
        return series
    if unknown := sorted(set(series.categories or ()) - set(fitted.categories)):
        raise ValueError(f"The segmentation has never seen the categories {unknown}.")
    return series.renumbered(fitted.categories)


def _model(record: SegmentRecord, series: Series) -> RegimeRows:
    design, length = record.design, len(series.y)
    if series.kind != "values" and not design.is_tally:
        raise ValueError(
            f"These {series.kind} were segmented through a Normal approximation, which gives them "
            "no probabilities to score. Segment them with slopes=False, or write their model."
        )
    if design.structure.link == "log" and (low := np.nonzero(series.y <= 0)[0]).size:
        raise ValueError(
            f"The segmentation models logarithms, but the value at position {low[0]} is not "
            "positive. Segment with log=False."
        )
    rows = design.rows(series.observed)
    modes = _tallies(design, rows) if design.is_tally else _shocks(record, rows)
    own, _ = conjugate.summarise(design, record.rows)
    fitted = (np.pad(part, [(0, length), (0, 0)], "edge")[:length] for part in own)
    theta = THETA if design.structure.recurrence else None
    return RegimeRows(conjugate.family(design), modes, Summary._make(fitted), theta)


def _tallies(design: Design, rows: Equations) -> Observed:
    """A count of dispersion ``d`` is ``d`` times a plain one, spread over ``d`` values."""
    data, log_fit = conjugate.summarise(design, rows)
    freedom = max(design.loc.shape[1] - 1, 1)
    log_fit -= freedom * (rows.weight > 0) @ np.log(design.dispersion)
    return Observed._make([data.at((slice(None), None)), log_fit[:, None], None, None])


def _shocks(record: SegmentRecord, rows: Equations) -> Observed:
    design, outliers = record.design._replace(temper=1.0), record.held.is_outlier.any(1)
    widths = [*tails.WIDTHS, tails.jump_width(design.noise**2)]
    stray = (outliers.sum() + tails.STRAY_JUMPS) / (len(outliers) + 1)
    leaving, staying = (
        np.append((1 - jump) * tails.width_shares(design), jump)
        for jump in (tails.JUMPS_AT_CHANGES if design.has_memory else stray, stray)
    )
    used = np.flatnonzero(staying)
    data, log_fit = zip(
        *(conjugate.summarise(design, rows.trusted(widths[k] ** -2)) for k in used), strict=True
    )
    log_staying = np.tile(np.log(staying[used] / leaving[used]), (len(rows.y), 1))
    stacked = Summary._make(np.stack(parts, 1) for parts in zip(*data, strict=True))
    log_leaving = np.stack(log_fit, 1) + np.log(leaving[used])
    return Observed._make([stacked, log_leaving, log_staying, None])
