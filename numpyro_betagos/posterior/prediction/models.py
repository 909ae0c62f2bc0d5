"""What prediction needs to know about the model at each posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpyro.distributions import Distribution
from scipy import special

from numpyro_betagos.posterior.prediction.future import Parameters, parameters_of
from numpyro_betagos.process.theory.checks import Prior

# Takes an atom, a draw of the sites, and covariates if there are any.
ObservationLaw = Callable[..., Distribution]
# Atoms, and whether each is unseen. Where sequences share their atoms, it may be one of theirs.
FreshAtoms = tuple[np.ndarray, np.ndarray]

MAX_DENSITY_DRAWS = 1_000


class Model(Protocol):
    """Draws are numbered along the chains laid end to end."""

    def sites(self, draw: int) -> dict[str, np.ndarray]:
        """The values of the model's sites."""

    def prior(self, draw: int) -> Parameters:
        """The prior of the pairing labels."""

    def fresh_atoms(self, rng: np.random.Generator, draw: int, count: int) -> FreshAtoms:
        """The atoms of `count` clusters that open after the data."""

    def observe(
        self, rng: np.random.Generator, draw: int, atoms: np.ndarray, covariates: np.ndarray | None
    ) -> np.ndarray | None:
        """Observations of `(paths, steps, ...)` atoms, or None if the likelihood is not known."""

    def observation_shape(self, covariates: np.ndarray | None) -> tuple[int, ...]:
        """The shape of one observation. Raises ValueError if the likelihood is not known."""

    def log_densities(
        self,
        rng: np.random.Generator,
        draw: int,
        atoms: np.ndarray,
        values: np.ndarray,
        covariates: np.ndarray | None,
    ) -> np.ndarray:
        """Log density of `values`, with a row for each of `atoms` and a last for a fresh atom."""


@dataclass(frozen=True)
class FittedNormal:
    """Normal atoms under Normal noise, or Student-t noise with `df` degrees of freedom."""

    distribution: Prior
    base_loc: float
    base_scale: float
    tau: np.ndarray
    df: float | None

    def sites(self, draw: int) -> dict[str, np.ndarray]:
        return {"tau": self.tau[draw]}

    def prior(self, draw: int) -> Parameters:
        return self._parameters

    def fresh_atoms(self, rng: np.random.Generator, draw: int, count: int) -> FreshAtoms:
        return rng.normal(self.base_loc, self.base_scale, count), np.ones(count, bool)

    def observe(
        self, rng: np.random.Generator, draw: int, atoms: np.ndarray, covariates: np.ndarray | None
    ) -> np.ndarray:
        size = atoms.shape + self.observation_shape(covariates)
        noise = rng.standard_normal(size) if self.df is None else rng.standard_t(self.df, size)
        return atoms + self.tau[draw] * noise

    def observation_shape(self, covariates: np.ndarray | None) -> tuple[int, ...]:
        if covariates is not None:
            raise ValueError("The model of fit has no covariates.")
        return ()

    def log_densities(
        self,
        rng: np.random.Generator,
        draw: int,
        atoms: np.ndarray,
        values: np.ndarray,
        covariates: np.ndarray | None,
    ) -> np.ndarray:
        tau = float(self.tau[draw])
        precision, log_weight = self._noise_mixture
        spread = np.hypot(self.base_scale, tau / np.sqrt(precision))
        fresh = log_weight + noise_log_density(values[:, None] - self.base_loc, spread, None)
        known = noise_log_density(values - atoms[:, None], tau, self.df)
        return np.vstack([known, np.logaddexp.reduce(fresh, axis=1)])

    @cached_property
    def _parameters(self) -> Parameters:
        return parameters_of(self.distribution)

    @cached_property
    def _noise_mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature rule for Student-t noise as a Gamma mixture of Normal precisions."""
        if self.df is None:
            return np.ones(1), np.zeros(1)
        shape = self.df / 2
        ends = special.gammaincinv(shape, [1e-12, 1 - 1e-12]) / shape
        precision = np.geomspace(max(ends[0], 1e-40), ends[1], 96)
        return precision, special.log_softmax(shape * (np.log(precision) - precision))


def noise_log_density(
    residual: np.ndarray, scale: np.ndarray | float, df: float | None, resolution: float = 0.0
) -> np.ndarray:
    """Log density of Normal noise, or of Student-t noise if `df` is given.

    With a `resolution`, the density is averaged over the values that round to each residual.
    """
    if resolution:
        # In the lower tail, the two probabilities do not cancel.
        ends = [(side * resolution / 2 - np.abs(residual)) / scale for side in (1, -1)]
        near, far = (
            special.log_ndtr(z) if df is None else np.log(special.stdtr(df, z)) for z in ends
        )
        return near + np.log(-np.expm1(far - near) / resolution)
    squared = (residual / scale) ** 2
    if df is None:
        return -0.5 * (squared + np.log(2 * np.pi)) - np.log(scale)
    constant = special.betaln(0.5, df / 2) + 0.5 * np.log(df)
    return -0.5 * (df + 1) * np.log1p(squared / df) - constant - np.log(scale)
