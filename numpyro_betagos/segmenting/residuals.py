"""The check of a model: its residuals, and their sizes, should be uncorrelated."""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.segmenting.cycles import autocorrelation

_MOST_LAGS, _CLIP = 48, 3.0
_AUDIBLE = 0.25  # Residuals with a smaller mean square are no more than rounding.
_CHANCE = 4.0  # standard errors
_SLIGHT = 0.05
_GRAVE = 0.2  # a correlation, beyond chance, at which changes are no longer to be trusted


class Echo(NamedTuple):
    """The strongest correlation among residuals or their sizes, and what chance could give."""

    correlation: float
    lag: int
    of_sizes: bool
    chance: float

    @property
    def is_real(self) -> bool:
        return self.correlation > max(self.chance, _SLIGHT)

    @property
    def is_grave(self) -> bool:
        return self.correlation > self.chance + _GRAVE


def strongest_echo(shocks: np.ndarray, cycle: int, with_sizes: bool) -> Echo:
    """Look at ``(n, columns)`` standardised residuals, at short lags and over one ``cycle``."""
    most, clipped = max(min(_MOST_LAGS, len(shocks) // 4), cycle, 1), np.clip(shocks, -_CLIP, _CLIP)
    clipped *= np.nansum(clipped**2, 0) > _AUDIBLE * np.sum(~np.isnan(shocks), 0)
    both = np.array([autocorrelation(x, most)[1:] for x in (clipped, np.abs(clipped) * with_sizes)])
    both[:, _MOST_LAGS : max(cycle - 1, 0)] = 0  # Among thousands of lags, some would stand out.
    kind, lag, column = np.unravel_index(both.argmax(), both.shape)
    count = max(np.sum(~np.isnan(shocks[:, column])), 1)
    return Echo(float(both.max()), int(lag + 1), bool(kind), float(_CHANCE / np.sqrt(count)))
