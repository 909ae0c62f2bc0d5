"""A segmentation as plain data, which its report, plots, forecasts and writers take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE, labels_from_clusters
from numpyro_betagos.regression import links
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.segmenting.series import Series


class Held(NamedTuple):
    """What was fixed for each row before sampling. Most have an axis of columns too.

    Attributes:
        is_outlier: Which values were set aside.
        trust: The weight that heavy tails leave each value.
        log_odds: The prior odds of leaving a run.
        season: What the seasons add to the level, on the scale of the link.
        expected: The level of drifting counts, about which their likelihood was made Normal.
        regime: In the point partition of several series that share their regimes.
    """

    is_outlier: np.ndarray
    trust: np.ndarray
    log_odds: np.ndarray
    season: np.ndarray
    expected: np.ndarray | None = None
    regime: np.ndarray | None = None


class SegmentRecord(NamedTuple):
    """The data, the model that was chosen, and its draws in the user's units.

    Attributes:
        series: The data.
        design: The model's parts and constants.
        held: Those of single rows.
        novelty: The Beta law of the chance that a run is a new regime, if regimes recur.
        samples: The draws that were kept, with axes ``(chain, draw, ...)``.
        traces: Their scalars.
        moments: In an old file that was thinned, those of the levels and changes over all draws.
        settings: The arguments of ``segment``, given or chosen, and what its checks found.
        partitions: In an old file, the point partition that its release gave under each loss.
    """

    series: Series
    design: Design
    held: Held
    novelty: np.ndarray
    samples: Mapping[str, np.ndarray]
    traces: Mapping[str, np.ndarray]
    moments: Mapping[str, np.ndarray] | None
    settings: Mapping[str, Any]
    partitions: Mapping[str, np.ndarray]

    def draws(self, name: str) -> np.ndarray:
        """The kept draws of all chains, end to end."""
        values = self.samples[name]
        return values.reshape(-1, *values.shape[2:])

    @property
    def data(self) -> Readings:
        """The rows as the model saw them."""
        y = np.where(self.held.is_outlier, np.nan, self.series.y)
        return self.series.observed._replace(y=y, expected=self.held.expected)

    @property
    def rows(self) -> Equations:
        return self.design.rows(self.data).trusted(self.held.trust)

    @property
    def link(self) -> links.Link:
        """The scale on which the seasons and the covariates add to the level."""
        return "log" if self.series.kind == "counts" else self.design.structure.link

    @property
    def effect(self) -> np.ndarray:
        """What the covariates add on that scale, as they leave their means."""
        design, centred = self.design, self.series.covariates - self.design.origin[1:]
        if not design.structure.own_coefficients:
            return design.unmixed(design.offset(self.data, design.terms[1]))
        pairs = zip(self.coefficients.values(), centred.T, strict=True)
        return sum((own.mean(0) * x[:, None] for own, x in pairs), np.zeros_like(self.series.y))

    def expectation(self, level: np.ndarray) -> np.ndarray:
        """Add the seasons and the covariates to ``(n, components)`` levels."""
        if self.series.kind == "categories":
            return level
        added = self.held.season + self.effect
        if self.link == "logit":
            return special.expit(special.logit(level) + added)
        return level * np.exp(added) if self.link == "log" else level + added

    @property
    def coefficients(self) -> dict[str, np.ndarray]:
        """Those of each covariate, by its name, with the axes of ``level``."""
        design, names = self.design, self.series.regressors
        if design.structure.own_coefficients:
            return {name: self.draws(f"coefficient_{k}") for k, name in enumerate(names)}
        common = design.unmixed(design.common[design.terms[1]]) / design.extent[1:, None]
        pairs = zip(names, common, strict=True)
        return {name: np.broadcast_to(values, self.level.shape) for name, values in pairs}

    @property
    def learned_noise(self) -> list[str]:
        """The names of the noise's parameters that were fitted."""
        if self.series.kind != "values":
            return []
        return ["noise"] + ["correlation"] * (self.settings["correlation"] is None)

    @property
    def is_straight(self) -> bool:
        """Whether a regime's level is a straight line."""
        parts = self.design.structure
        return not (parts.curve or (parts.slopes and parts.link != "identity"))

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
            variance *= self.design.dispersion / self.series.typical_size
        return np.sqrt(variance, out=variance)


def pairing_of(cluster: np.ndarray) -> np.ndarray:
    """Return labels of these clusters in which runs persist, and regimes open by innovation."""
    labels, row = np.array(labels_from_clusters(cluster)), np.arange(cluster.shape[-1])
    labels[labels == row - 1] = PERSISTENCE
    labels[(labels == row) & (row > 0)] = INNOVATION
    return labels
