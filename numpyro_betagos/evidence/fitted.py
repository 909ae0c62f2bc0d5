"""What the scores need of a fit, whichever function made it."""

from typing import NamedTuple, Protocol

import jax
import numpy as np
import pandas as pd

from numpyro_betagos.filtering.sequence import Filterable
from numpyro_betagos.posterior.summaries.coclustering import evenly_spaced
from numpyro_betagos.process.labels import PERSISTENCE


class PastDraws(NamedTuple):
    """Posterior draws, on the first axis, given the start of a series.

    Attributes:
        params: The parameters of the model.
        pairing: The labels, shape ``(draws, *batch, known)``.
        level: The atoms of those observations, if the model needs them.
    """

    params: dict[str, np.ndarray]
    pairing: np.ndarray
    level: np.ndarray | None

    def thinned(self, count: int) -> "PastDraws":
        """Return ``count`` of them, which repeat if there are too few."""
        kept = np.resize(evenly_spaced(len(self.pairing), count), count)
        return jax.tree.map(lambda draws: draws[kept], self)

    def padded(self, length: int) -> "PastDraws":
        """Let the last cluster go on to the end of the series."""
        axis, more = self.pairing.ndim - 1, length - self.pairing.shape[-1]

        def widths(draws: np.ndarray) -> list[tuple[int, int]]:
            return [(0, more * (k == axis)) for k in range(draws.ndim)]

        pairing = np.pad(self.pairing, widths(self.pairing), constant_values=PERSISTENCE)
        level = None if self.level is None else np.pad(self.level, widths(self.level), "edge")
        return PastDraws(self.params, pairing, level)


class Fitted(Protocol):
    """A fit, and a series to which it is applied: its own, a longer one, or another."""

    @property
    def model(self) -> Filterable:
        """The fitted model of that series."""

    @property
    def index(self) -> pd.Index:
        """The labels of the series."""

    @property
    def needs_float64(self) -> bool:
        """Whether the filter must run in double precision."""

    def draws(self) -> PastDraws:
        """Return the fit's draws."""

    def extends_fitted_data(self) -> bool:
        """Return whether the series starts with the data that were fitted."""

    def refit(self, length: int, seed: int) -> tuple[Filterable, PastDraws]:
        """Fit the first ``length`` observations of the series, in the same way."""
