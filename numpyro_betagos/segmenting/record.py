"""A segmentation as plain data, which its report, plots, forecasts and writers take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from numpyro_betagos.gibbs.series.model import ChangePrior
from numpyro_betagos.segmenting.data import Series
from numpyro_betagos.segmenting.preparing import Scales
from numpyro_betagos.segmenting.seasons import rate_factor, seasonal


class SegmentRecord(NamedTuple):
    """The data, the model that was chosen, and its draws, all in the user's units.

    Attributes:
        series: The data.
        scales: What was estimated beforehand and held fixed.
        samples: The draws that were kept, with axes ``(chain, draw, ...)``.
        traces: The scalars of every iteration.
        moments: If ``samples`` is thinned, those of the levels and changes over every iteration.
        settings: The arguments of ``segment``, given or chosen.
        prior: That of the labels, or None if it came from a file of format 1 or 2.
    """

    series: Series
    scales: Scales
    samples: Mapping[str, np.ndarray]
    traces: Mapping[str, np.ndarray]
    moments: Mapping[str, np.ndarray] | None
    settings: Mapping[str, Any]
    prior: ChangePrior | None

    def draws(self, name: str) -> np.ndarray:
        """The kept draws of all chains, end to end."""
        values = self.samples[name]
        return values.reshape(-1, *values.shape[2:])

    def season(self, positions: np.ndarray) -> np.ndarray:
        """What is added to a level at these positions, or multiplies a rate."""
        pattern = seasonal(self.scales.season, self.settings["period"], positions)
        return pattern if self.series.kind == "values" else rate_factor(pattern)

    @property
    def learned_noise(self) -> list[str]:
        """The names of the noise's parameters that were sampled."""
        if self.series.kind != "values":
            return []
        return ["noise"] + ["correlation"] * (self.settings["correlation"] is None)

    @property
    def cluster(self) -> np.ndarray:
        return self.draws("cluster")

    @property
    def level(self) -> np.ndarray:
        """Its axes are ``(draws, n, components)``, as are those of ``slope`` and ``spread``."""
        return self.draws("level")

    @property
    def slope(self) -> np.ndarray:
        if "slope" in self.samples:
            return self.draws("slope")
        return np.broadcast_to(0.0, self.level.shape)

    @property
    def spread(self) -> np.ndarray:
        kind, level = self.series.kind, self.level
        if "spread" in self.samples:
            return self.draws("spread")
        if kind == "values":
            return np.broadcast_to(self.draws("noise")[:, None], level.shape)
        variance = level * (1 if kind == "counts" else np.maximum(1 - level, 0))
        if kind != "categories":
            variance *= self.scales.dispersion / self.series.typical_size
        return np.sqrt(variance, out=variance)
