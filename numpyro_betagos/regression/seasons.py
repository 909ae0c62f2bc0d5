"""Seasons, as Fourier series in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Season(NamedTuple):
    """A period in usual steps, and the number of its harmonics."""

    period: float
    harmonics: int


def frequencies(seasons: Sequence[Season]) -> np.ndarray:
    """Return each frequency once, though a week has those of its days too."""
    found = [k / period for period, harmonics in seasons for k in range(1, int(harmonics) + 1)]
    return np.array(list({round(x, 12): x for x in found}.values()))


def waves(seasons: Sequence[Season], time: np.ndarray) -> np.ndarray:
    """Return a cosine and a sine for each frequency, as columns."""
    angle = 2 * np.pi * (time[:, None] * frequencies(seasons) % 1)
    return np.stack([np.cos(angle), np.sin(angle)], -1).reshape(len(time), 2 * angle.shape[1])
