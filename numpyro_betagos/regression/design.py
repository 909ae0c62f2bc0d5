"""The model of ``segment`` as a regression: its structure, its fitted constants, and its rows.

The data are put on the scale of a link, standardised, and mixed into columns with independent
noise. What all regimes have in common is subtracted: seasons, a curve, and covariates. The rest is
regressed on what each regime has of its own: a level, a slope, covariates, and earlier values.
"""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.regression.gaps import filled, last_seen
from numpyro_betagos.regression.links import inverse, linearised
from numpyro_betagos.regression.parts import ModelParts
from numpyro_betagos.regression.readings import Kind, Readings
from numpyro_betagos.regression.seasons import frequencies, spline, waves

HIGHEST_CORRELATION = 0.995
_OWN_SHAPE = 1.5  # of the Inverse-Gamma law of the regimes' variances
_COMMON_SHAPE = 10.0  # for each step of the series, which leaves a regime no variance of its own
_BLOCK = 2**15  # rows whose common columns are held at once
_LONGEST_GAP = 64  # rows, over which a new value looks for the last that was seen


class Equations(NamedTuple):
    """``y ~ Normal(x @ coefficients, variance / weight)``, with axes ``(n, columns)``.

    A weight of zero is no observation. Rounding adds ``square`` to each squared residual, and
    ``log_scale`` turns a density of ``y`` into one of the data. Counts that have a conjugate family
    of their own are in ``y`` as they are, with their exposures or trials as ``weight``.
    """

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    square: np.ndarray
    log_scale: np.ndarray

    def at(self, index: slice | np.ndarray) -> "Equations":
        return Equations(*(part[index] for part in self))

    def trusted(self, trust: np.ndarray | float) -> "Equations":
        """Return the rows with their weights multiplied by what heavy tails leave of them."""
        return self._replace(weight=self.weight * trust)


class Design(NamedTuple):
    """A structure, with every constant that was fitted to it. Most have an axis of columns.

    Attributes:
        kind: That of the data.
        structure: The parts.
        centre: The origin of the data on the scale of the link, or of a tally's log exposure.
        unit: Their unit.
        mixing: A row of standardised data times this has independent noise.
        origin: The origin of the time and of each covariate.
        extent: Their units. That of the time is the length of the series.
        common: The coefficients of :meth:`common_columns`, shape ``(terms, columns)``.
        correlation: That of the noise, one usual step apart.
        basis: With lags, each column's regressors times this are orthonormal over the series.
        loc: The mean of a regime's coefficients, shape ``(columns, coefficients)``. For a tally,
            the mean of its Exponential rate or the concentrations of its Dirichlet shares.
        sd: The standard deviation of those coefficients, in a regime with the usual noise.
        noise: The usual standard deviation of a shock.
        spacing: That to which the data were rounded, in their own units.
        dispersion: What the variance of counts is multiplied by.
        wide_share: The chance that a shock is three times as wide, again and again.
        temper: What the log likelihood is divided by.
    """

    kind: Kind
    structure: ModelParts
    centre: np.ndarray
    unit: np.ndarray
    mixing: np.ndarray
    origin: np.ndarray
    extent: np.ndarray
    common: np.ndarray
    correlation: np.ndarray
    basis: np.ndarray
    loc: np.ndarray
    sd: np.ndarray
    noise: np.ndarray
    spacing: np.ndarray
    dispersion: np.ndarray
    wide_share: float = 0.0
    temper: float = 1.0

    @property
    def is_tally(self) -> bool:
        """Whether the data are counted, and a regime is one rate or one set of shares."""
        return self.kind != "values" and self.structure.link == "identity"

    @property
    def has_memory(self) -> bool:
        """Whether a row's law depends on earlier rows, by lags or by correlated noise."""
        return bool(self.structure.lags or self.correlation.any())

    @property
    def memory(self) -> int:
        """The number of earlier rows that a new row needs."""
        return max(self.structure.lags, default=0) + _LONGEST_GAP

    @property
    def shape(self) -> float:
        """That of the Inverse-Gamma law of a regime's variance."""
        return _OWN_SHAPE if self.structure.own_spread else _COMMON_SHAPE * (self.extent[0] + 10)

    def regressors(self, data: Readings) -> np.ndarray:
        """Return the time and the covariates, standardised."""
        return (np.column_stack([data.time, data.covariates]) - self.origin) / self.extent

    def common_columns(self, data: Readings) -> np.ndarray:
        """Return the waves of the seasons, common covariates, the curve and the cliffs."""
        parts, (time, *covariates) = self.structure, self.regressors(data).T
        shared = () if parts.own_seasons else parts.seasons
        rest = [] if parts.own_coefficients else covariates
        steps = (data.time >= cliff for cliff in parts.cliffs)
        return np.column_stack(
            [waves(shared, data.time), *rest, *spline(time, parts.curve), *steps]
        )

    @property
    def terms(self) -> tuple[slice, slice, slice]:
        """The common columns of the seasons, of the covariates, and of the level's shape."""
        seasonal = 2 * len(frequencies(self.structure.seasons)) * (not self.structure.own_seasons)
        beside = seasonal + (0 if self.structure.own_coefficients else len(self.origin) - 1)
        return slice(seasonal), slice(seasonal, beside), slice(beside, None)

    def own_columns(self, data: Readings) -> np.ndarray:
        """Return the columns of a regime's level, its slope, and its own covariates and seasons."""
        parts, (time, *covariates) = self.structure, self.regressors(data).T
        own = [time] * parts.slopes + covariates * parts.own_coefficients
        shape = waves(parts.seasons if parts.own_seasons else (), data.time)
        return np.column_stack([np.ones_like(time), *own, shape])

    def level_columns(self, data: Readings) -> np.ndarray:
        """Return the regressors of a regime's level, which has no seasons or covariates.

        A regime with lags need have no mean, so its level is what it expects of each row.
        """
        if self.structure.lags:
            return self.rows(data).x
        own = self.own_columns(data)[:, None]
        return own * (np.arange(own.shape[-1]) <= self.structure.slopes)

    def offset(self, data: Readings, terms: slice = slice(None)) -> np.ndarray:
        """Return what all regimes have in common, or some of its terms, in the mixed columns."""
        total = np.zeros((len(data.time), len(self.unit)))
        for first in range(0, len(total) if self.common[terms].any() else 0, _BLOCK):
            block = slice(first, first + _BLOCK)
            total[block] = self.common_columns(data.at(block))[:, terms] @ self.common[terms]
        return total

    def standardised(self, data: Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mixed columns, their weights, and the slope of the link over the unit."""
        value, weight, slope = linearised(self.structure.link, data)
        value = (value - self.centre) / self.unit
        mixed = np.where(weight > 0, filled(value) @ self.mixing, np.nan)
        return mixed, weight, slope / self.unit

    def restored(self, mixed: np.ndarray) -> np.ndarray:
        """Undo :meth:`standardised`."""
        return inverse(self.structure.link, self.centre + self.unmixed(mixed))

    def unmixed(self, mixed: np.ndarray) -> np.ndarray:
        """Turn differences in the mixed columns into differences on the scale of the link."""
        return self.unit * (mixed @ np.linalg.inv(self.mixing) if self.structure.mixed else mixed)

    def rows(self, data: Readings) -> Equations:
        """Return the regression of consecutive rows."""
        if self.is_tally:
            size = (1.0 if data.size is None else data.size) * np.exp(
                self.centre + self.offset(data)
            )
            size, zero = np.where(np.isnan(data.y), 0, size), np.zeros_like(data.y)
            return Equations(zero[..., None], np.nan_to_num(data.y), size, zero, zero)
        value, weight, slope = self.standardised(data)
        value = value - self.offset(data)
        own = self.own_columns(data)[:, None].repeat(value.shape[1], 1)
        both = np.concatenate([own, np.nan_to_num(value)[..., None]], -1)
        both, carried, share = self.whitened(both, data, weight > 0)
        x, past = both[..., :-1], filled(value)
        if lags := self.structure.lags:
            earlier = past[np.maximum(np.arange(len(past))[:, None] - lags, 0)]
            x = np.concatenate([x, earlier.swapaxes(1, 2)], -1)
            x = (x.swapaxes(0, 1) @ self.basis).swapaxes(0, 1)
            weight = weight * (data.age >= max(lags))[:, None]
            carried = carried + 1  # The lags bring their own rounding.
        square = (self.spacing * slope) ** 2 @ self.mixing**2 * (1 + carried**2) / 12
        return Equations(x, both[..., -1], weight * share, square, np.log(slope))

    def whitened(
        self, values: np.ndarray, data: Readings, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take from ``(n, columns, k)`` values what the noise carries on from the last row seen.

        Returns:
            The rest, the share that was carried on, and the relative precision of the shock.
        """
        if not self.correlation.any():
            return values, np.zeros(seen.shape), np.ones(seen.shape)
        last, elapsed = last_seen(data, seen)
        carried = self.correlation**elapsed
        before = values[last, np.arange(seen.shape[1])]
        share = (1 - self.correlation**2) / (1 - carried**2)
        return values - carried[..., None] * before, carried, share
