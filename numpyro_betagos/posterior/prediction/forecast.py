"""Forecasts and predictive densities, averaged over posterior draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from numpyro_betagos.posterior.prediction.future import (
    Parameters,
    continued,
    draw_sources,
    parameters_of,
    source_probabilities,
)
from numpyro_betagos.posterior.prediction.models import MAX_DENSITY_DRAWS, Model
from numpyro_betagos.posterior.summaries import tables
from numpyro_betagos.posterior.summaries.coclustering import BLOCK_CELLS, evenly_spaced
from numpyro_betagos.posterior.summaries.report import label_text
from numpyro_betagos.process.theory.checks import Prior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The prior of the new positions, or a function that makes it from a draw of the model's sites.
FuturePrior = Prior | Callable[[Mapping[str, np.ndarray]], Prior]


@dataclass(frozen=True, repr=False, eq=False)
class Forecast:
    """Joint draws of the sequence's continuation, from :meth:`Posterior.forecast`.

    Attributes:
        index: Labels of the new positions.
        level: Their atoms, shape `(paths, steps, *atom shape)`.
        y: Their observations, shape `(paths, steps, ...)`, or None without a likelihood.
        is_new: Whether each lies in a cluster that the data have not shown, `(paths, steps)`.
        history: The data and posterior mean level that precede the forecast.
    """

    index: pd.Index
    level: np.ndarray
    y: np.ndarray | None
    is_new: np.ndarray
    history: pd.DataFrame
    _names: tables.Names = None
    _data_names: tables.Names = None
    _sizes: np.ndarray | None = None  # by which `y` is divided to be drawn beside the levels

    def table(self, *, prob: float = 0.9) -> pd.DataFrame:
        """One row for each step.

        Returns:
            The mean `level`, its `sd` and its central interval of mass `prob` from `lower` to
            `upper`; the same for the observation, as `y`, `y_sd`, `y_lower` and `y_upper`; and
            the probability of being in a `new_cluster`.
        """
        columns = tables.by_component(tables.describe(self.level, prob), self._names)
        if self.y is not None and self.y.dtype != object:
            described = tables.describe(self.y, prob).values()
            of_y = dict(zip(("y", "y_sd", "y_lower", "y_upper"), described, strict=True))
            columns |= tables.by_component(of_y, self._data_names)
        return pd.DataFrame(columns | {"new_cluster": self.is_new.mean(axis=0)}, self.index)

    def plot(self, *, prob: float = 0.9) -> "Figure":
        """Plot the end of the data, the forecast with its band, and a few of its paths."""
        from numpyro_betagos.posterior.plots.prediction import plot_forecast

        drawn = self
        if self.y is not None and self._sizes is not None:
            drawn = replace(self, y=self.y / self._sizes.reshape(self.y.shape[1:]))
        return plot_forecast(self.history, drawn.table(prob=prob), self.level, prob)

    def __repr__(self) -> str:
        table = self.table().rename(index=label_text)
        return f"Forecast of {len(self.index):,} steps, {len(self.level):,} paths\n{table}"


class Predictor(NamedTuple):
    """A model with its `(draws, n, ...)` labels, clusters and levels, and what lies ahead."""

    model: Model
    pairing: np.ndarray
    cluster: np.ndarray
    level: np.ndarray
    future: FuturePrior | None
    covariates: np.ndarray | None

    def observation_shape(self) -> tuple[int, ...]:
        return self.model.observation_shape(self.covariates)

    def paths(
        self, rng: np.random.Generator, steps: int, count: int
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Draw `count` continuations: their levels, observations, and which clusters are new."""
        if self.covariates is not None and self.covariates.shape[:1] != (steps,):
            raise ValueError(
                f"covariates need {steps} rows, one a step, not shape {self.covariates.shape}."
            )
        draws = self._draws(count)
        each = -(-count // len(draws))
        length = self.pairing.shape[1]
        levels, observations, is_new = [], [], []
        for draw in draws:
            source = draw_sources(rng, *self._priors(draw, steps), each)
            fresh, is_unseen = self.model.fresh_atoms(rng, draw, source.size)
            level = self.level[draw, np.minimum(source, length - 1)].astype(float)
            opens = source >= length
            # Each path has a fresh atom for every step, for the cluster that may open there.
            which = np.where(opens, source - length + steps * np.arange(each)[:, None], 0)
            level[opens] = fresh[which[opens]]
            y = self.model.observe(rng, draw, level.astype(fresh.dtype), self.covariates)
            if y is not None:
                observations.append(y)
            levels.append(level)
            is_new.append(opens & is_unseen[which])
        keep = rng.permutation(each * len(draws))[:count]
        y = np.concatenate(observations)[keep] if observations else None
        return np.concatenate(levels)[keep], y, np.concatenate(is_new)[keep]

    def log_density(self, rng: np.random.Generator, values: np.ndarray, step: int) -> np.ndarray:
        """Log density of each of `values` as the observation `step` places after the last."""
        draws = self._draws(MAX_DENSITY_DRAWS)
        total = np.full(len(values), -np.inf)
        for draw in draws:
            source = source_probabilities(*self._priors(draw, step, marginal=True))
            _, first, ids = np.unique(self.cluster[draw], return_index=True, return_inverse=True)
            with np.errstate(divide="ignore"):
                log_mass = np.log(np.append(np.bincount(ids, source[:-1]), source[-1]))
            terms = self.model.log_densities(
                rng, draw, self.level[draw, first], values, self.covariates
            )
            total = np.logaddexp(total, np.logaddexp.reduce(log_mass[:, None] + terms))
        return total - np.log(len(draws))

    def _draws(self, limit: int) -> np.ndarray:
        total, length = self.pairing.shape
        return evenly_spaced(total, min(limit, max(50, 5 * BLOCK_CELLS // length)))

    def _priors(
        self, draw: int, steps: int, marginal: bool = False
    ) -> tuple[Parameters, Parameters]:
        past, future = self.model.prior(draw), self.future
        if future is not None:
            if callable(future) and not isinstance(future, Distribution):  # Those are callable too.
                future = future(self.model.sites(draw))
            ahead = parameters_of(future)
            if ahead.alpha.shape not in ((steps,), (len(past.alpha) + steps,)):
                raise ValueError(
                    f"future must be one prior of length {steps} (the new positions) or "
                    f"{len(past.alpha) + steps} (old and new), not of shape {ahead.alpha.shape}."
                )
            ahead = ahead.select(slice(-steps, None))
        elif steps == 1 or (marginal and not (past.innovation + past.persistence).any()):
            # The weights of the new positions play no part.
            ones = np.ones_like(past.alpha)
            ahead = continued(past._replace(alpha=ones, beta=ones), 1)
        else:
            ahead = continued(past, steps)
        return past.given(self.pairing[draw]), ahead
