"""The scales on which regimes are straight lines with Normal noise."""

from typing import Literal

import numpy as np
from scipy import special
from scipy.ndimage import uniform_filter1d

from numpyro_betagos.regression.readings import Readings

Link = Literal["identity", "log", "logit"]

_EVENTS = 20  # that a local mean of counts should rest on
_LARGEST_LOG = 300.0


def linearised(link: Link, data: Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the data on the scale of the link, their weights, and the link's slope there.

    Counts get the working response of a generalised linear model: the link's tangent at their
    ``expected`` level, which until a model has been fitted is the mean of their neighbours.
    """
    y, seen = data.y, ~np.isnan(data.y)
    if link == "identity":
        return y, 1.0 * seen, np.ones_like(y)
    if data.size is None:
        positive = np.where(y > 0, y, np.nan)
        return np.log(positive), 1.0 * (y > 0), 1 / np.where(y > 0, y, 1)
    size = np.where(seen, data.size, 1)
    mean = _local_mean(link, data) if data.expected is None else data.expected
    variance = mean * (1 - mean if link == "logit" else 1)
    tangent = (np.log if link == "log" else special.logit)(mean) + (y / size - mean) / variance
    return tangent, seen * size * variance, 1 / (size * variance)


def inverse(link: Link, values: np.ndarray) -> np.ndarray:
    if link == "identity":
        return values
    return special.expit(values) if link == "logit" else np.exp(np.minimum(values, _LARGEST_LOG))


def slope_at(link: Link, level: np.ndarray) -> np.ndarray | float:
    """Return the slope of :func:`inverse`, where it gives ``level``."""
    return 1.0 if link == "identity" else level * (1 - level if link == "logit" else 1)


def _local_mean(link: Link, data: Readings) -> np.ndarray:
    """Each row takes the narrowest window that holds enough events, and enough failures."""
    count = np.nan_to_num(data.y)
    size = np.where(np.isnan(data.y), 0, data.size)  # type: ignore[arg-type]
    mean = np.broadcast_to(
        (count.sum(0) + 0.5) / (size.sum(0) + (link == "logit") + 1e-300), count.shape
    )
    for width in 3 ** np.arange(int(np.log(len(count)) / np.log(3)), -1, -1):
        events, room = (width * uniform_filter1d(x, width, 0) for x in (count, size))
        enough = np.minimum(events, room - events if link == "logit" else np.inf) >= _EVENTS
        mean = np.where(enough, events / np.where(enough, room, 1), mean)
    return mean
