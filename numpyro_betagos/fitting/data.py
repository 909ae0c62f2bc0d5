"""Checking a user's series, and scaling the model's priors to it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.checks import real_number
from numpyro_betagos.process.walk import MAX_LENGTH

MEDIAN_DIFFERENCE = 0.9539  # of two standard Normal variates, in absolute value
MEDIAN_SQUARE = MEDIAN_DIFFERENCE**2 / 2  # of one
_FINEST = 1e-6  # The least noise, relative to the spread, that float32 can tell from none.
_LARGEST = 1e150  # Squares must not overflow.


class Priors(NamedTuple):
    """The Normal base, and the Inverse-Gamma prior on the noise variance, in the data's units."""

    base_loc: float
    base_scale: float
    noise_shape: float
    noise_scale: float


def as_series(y: ArrayLike, name: str = "y") -> np.ndarray:
    """Return one sequence of floats, with NaN for missing values."""
    if isinstance(y, np.ma.MaskedArray) and y.dtype.kind in "biuf":
        y = np.ma.filled(y.astype(float), np.nan)
    try:
        raw = np.asarray(y)
    except ValueError:
        raise ValueError(f"{name} must be one sequence, but its rows differ in length.") from None
    if raw.ndim != 1:
        raise ValueError(
            f"{name} must be one sequence, of shape (n,), not {raw.shape}. Pass a single column; "
            "for several at once, write a model with sample_process."
        )
    if not 1 <= len(raw) <= MAX_LENGTH:
        raise ValueError(f"{name} must hold from 1 to {MAX_LENGTH:,} values, not {len(raw):,}.")
    if raw.dtype.kind == "O" and not any(isinstance(value, str | bytes) for value in raw):
        raw = np.array(np.where(pd.isna(raw), np.nan, raw).tolist())
    if raw.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, not values such as {raw[0]!r}. Convert it first, for "
            "example with pandas.to_numeric."
        )
    values = raw.astype(float)
    if (bad := np.flatnonzero(np.abs(values) > _LARGEST)).size:
        what = "infinite" if np.isinf(values[bad[0]]) else "too large"
        raise ValueError(
            f"{name} is {what} at position {bad[0]}. Use NaN for a missing value, or rescale."
        )
    if np.isnan(values).all():
        raise ValueError(f"Every value of {name} is missing. At least one must be a number.")
    return values


def as_weights(weights: ArrayLike | None, y: np.ndarray) -> np.ndarray:
    """Return each observation's relative precision, which is zero where ``y`` is missing."""
    if weights is None:
        return (~np.isnan(y)).astype(float)
    values = as_series(weights, "weights")
    if len(values) != len(y):
        raise ValueError(
            f"weights has {len(values)} values, but y has {len(y)}. Give one for each."
        )
    if (bad := np.flatnonzero(~(values > 0) & ~np.isnan(y))).size:
        raise ValueError(
            f"weights must be positive, but is {values[bad[0]]:g} at position {bad[0]}. To leave "
            "an observation out, set y to NaN there."
        )
    return np.where(np.isnan(y), 0, values)


def neighbour_noise(y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return values whose median estimates the noise at unit weight, despite changes of level."""
    value, weight = y[weight > 0], weight[weight > 0]
    spread = np.sqrt(2 / (1 / weight[1:] + 1 / weight[:-1]))
    return np.abs(np.diff(value)) * spread / MEDIAN_DIFFERENCE


def scaled_priors(
    y: np.ndarray,
    weight: np.ndarray,
    base_loc: float | None = None,
    base_scale: float | None = None,
    noise_shape: float | None = None,
    noise_scale: float | None = None,
    resolution: float = 0.0,
) -> Priors:
    """Check the priors that are given, and scale the others to the data."""
    seen = y[weight > 0]
    loc = seen.mean() if base_loc is None else real_number("base_loc", base_loc, positive=False)
    is_constant = np.ptp(seen) == 0
    spread = (abs(seen[0]) or 1.0) / 100 if is_constant else seen.std()
    if base_scale is None:
        base_scale = max(2 * spread, 2 * abs(seen.mean() - loc), np.abs(seen - loc).max() / 2)
    noise = 0.0 if is_constant else np.median(neighbour_noise(y, weight))
    root_weight = np.sqrt(weight[weight > 0].mean())
    spread *= root_weight
    noise = max(noise or spread, _FINEST * spread)
    if noise_shape is None and noise_scale is None:
        # As much as one observation, and small: where neighbours seldom share a level, their
        # differences overstate the noise many times. Rounded values cannot show noise that is far
        # below their spacing, so the prior does not favour it.
        least = max(noise / 20, root_weight * resolution / 2)
        noise_shape, noise_scale = 0.5, 0.5 * least**2
    shape = real_number("noise_shape", 2.0 if noise_shape is None else noise_shape)
    scale = real_number("noise_scale", shape * noise**2 if noise_scale is None else noise_scale)
    return Priors(float(loc), real_number("base_scale", base_scale), shape, scale)
