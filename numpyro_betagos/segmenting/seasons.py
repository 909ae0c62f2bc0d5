"""A pattern of known period in one column: a Fourier series, fitted robustly and then held fixed.

It is added to measurements, and multiplies the rates of counts.
"""

import numpy as np
from scipy.ndimage import percentile_filter, uniform_filter1d

_MOST_HARMONICS = 84  # an hourly week in full
_MOST_ROWS = 50_000  # or three periods
_HUBER = 2.0
_LEAST_FACTOR = 0.02


def seasonal(coefficients: np.ndarray, period: float, positions: np.ndarray) -> np.ndarray:
    """Evaluate the patterns with ``(2 * harmonics, columns)`` coefficients."""
    total = np.zeros((len(positions), coefficients.shape[1]))
    for number in np.flatnonzero(coefficients.any(1)).tolist():
        total += _wave(number, period, positions)[:, None] * coefficients[number]
    return total


def rate_factor(pattern: np.ndarray) -> np.ndarray:
    return np.maximum(1 + pattern, _LEAST_FACTOR)


def fit_season(
    y: np.ndarray, exposure: np.ndarray | None, period: float, run: np.ndarray | None, slopes: bool
) -> np.ndarray:
    """Return the coefficients, with zeros beyond the number of harmonics that BIC picks.

    Args:
        y: Measurements, or counts. NaN is missing.
        exposure: That of counts.
        period: In rows.
        run: Each row's segment, about whose own level the pattern is taken. Without them, it is
            taken about the mean over one period.
        slopes: Whether those segments slope.
    """
    seen = ~np.isnan(y)
    rows = np.flatnonzero(seen)[: max(_MOST_ROWS, 3 * int(period))]
    coefficients = np.zeros(2 * min(int(period / 2), _MOST_HARMONICS))
    waves = np.column_stack([_wave(k, period, rows) for k in range(len(coefficients))])
    base = (seen * 1.0 if exposure is None else exposure * seen)[rows]
    baseline = _Baseline(rows, base, period, None if run is None else run[rows], slopes)
    response, weight = _tamed(y[rows] / base, period), base
    if exposure is not None:
        local = np.maximum(baseline(response, weight), 1e-12 * response.max() + 1e-300)
        response, weight = response / local, base * local

    robust = np.ones(len(rows))
    for _ in range(4):
        root = np.sqrt(weight * robust)
        design = np.column_stack([*waves.T, response])
        design = np.column_stack([x - baseline(x, root**2) for x in design.T]) * root[:, None]
        found = np.linalg.lstsq(design[:, :-1], design[:, -1], 1e-6)[0]
        residual = design[:, -1] - design[:, :-1] @ found
        size = np.abs(residual) / np.sqrt(robust)
        limit = _HUBER * np.quantile(size, 0.68) + 1e-300
        robust = limit / np.maximum(size, limit)

    # Correlated noise would pass for slow harmonics, and hide the quick ones.
    carried = np.clip(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300), 0, 1)
    design = design[1:] - carried * design[:-1]
    count = _harmonics(design)
    coefficients[:count] = np.linalg.lstsq(design[:, :count], design[:, -1], 1e-6)[0]
    return coefficients


class _Baseline:
    """What is not seasonal in a column: its lines, or its mean over one period."""

    def __init__(
        self,
        rows: np.ndarray,
        base: np.ndarray,
        period: float,
        run: np.ndarray | None,
        slopes: bool,
    ) -> None:
        self.rows, self.base, self.width, self.run = rows - rows[0], base, round(period), run
        self.slopes = slopes

    def __call__(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        if self.run is None:
            return self._moving_sum(values * self.base) / self._moving_sum(self.base)

        def mean(x: np.ndarray, run: np.ndarray = self.run) -> np.ndarray:
            return np.bincount(run, weight * x)[run] / (np.bincount(run, weight)[run] + 1e-300)

        time = self.rows - mean(self.rows)
        return mean(values) + self.slopes * time * mean(time * values) / (mean(time**2) + 1e-9)

    def _moving_sum(self, values: np.ndarray) -> np.ndarray:
        """Near an end, the window stops moving, so that it still holds a whole period."""
        full = np.bincount(self.rows, values)
        width = min(self.width, len(full))
        centre = np.clip(self.rows, width // 2, len(full) - 1 - (width - 1) // 2)
        return uniform_filter1d(full, width)[centre]


def _tamed(values: np.ndarray, period: float) -> np.ndarray:
    """Pull in what lies far beyond anything that happens once a period."""
    width = 2 * int(period) + 5
    centre = np.mean([percentile_filter(values, rank, width) for rank in (25, 75)], 0)
    reach = 3 * np.quantile(np.abs(values - centre), 1 - 0.5 / period, method="lower")
    return np.clip(values, centre - reach, centre + reach) if reach else values


def _harmonics(design: np.ndarray) -> int:
    """Return the number of leading columns, in pairs, that best explain the last."""
    if (count := len(design)) < 2:
        return 0
    misfits = np.cumsum(np.array(np.linalg.qr(design, "r"))[::-1, -1] ** 2)[::-1][
        : count // 2 + 1 : 2
    ]
    misfits = np.maximum(misfits, 1e-12 * misfits[0] + 1e-300)
    return 2 * int(np.argmin(count * np.log(misfits) + 2 * np.arange(len(misfits)) * np.log(count)))


def _wave(number: int, period: float, positions: np.ndarray) -> np.ndarray:
    angle = 2 * np.pi * ((number // 2 + 1) * positions % period) / period
    return np.sin(angle) if number % 2 else np.cos(angle)
