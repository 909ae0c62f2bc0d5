"""The Normal model of ``fit``."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from numpyro_betagos.evidence.fitted import PastDraws
from numpyro_betagos.filtering.rows import HeavyTailed, Rounded
from numpyro_betagos.filtering.sequence import USUAL_SLOTS, GivenModel, Params
from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.fitting.data import as_weights
from numpyro_betagos.fitting.dated import ordered_series
from numpyro_betagos.fitting.normal import fit
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.posterior import Fit
from numpyro_betagos.posterior.prediction.future import Parameters, continued, parameters_of
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.process.theory.checks import Prior

_SETTINGS = "num_warmup", "num_samples", "num_chains", "noise_shape", "noise_scale"
_PAST_SETS = 8  # of modes, among which each past observation's noise is chosen


class NoisyLevels(NamedTuple):
    """A :class:`Filterable` whose values and base have been divided by the base's scale, ``unit``.

    The densities, and the parameter ``tau``, are in the data's own units.
    """

    y: np.ndarray
    weight: np.ndarray
    prior: Prior
    base_loc: float
    unit: float
    df: float | None
    spacing: float | None

    @property
    def slots(self) -> int:
        return USUAL_SLOTS

    def at(self, params: Params) -> GivenModel:
        seen, zero = jnp.asarray(self.weight > 0), jnp.zeros(len(self.y))
        precision = self.weight * (self.unit / params["tau"]) ** 2
        data = Normal.summarise(jnp.asarray(self.y)[:, None, None], precision[:, None, None])
        log_fit = jnp.where(seen, jnp.log(precision / (2 * np.pi)) / 2 - jnp.log(self.unit), 0)
        rows: Observed | HeavyTailed = Observed(data, log_fit[:, None])
        if self.df is not None:
            rows = HeavyTailed(
                data.emptied(), data.sums[:, 0], log_fit, seen / 2, zero, zero + self.df
            )
        noise = rows if self.spacing is None else Rounded(rows, zero + self.spacing)
        return GivenModel(Normal(self.base_loc, 1.0), self.prior, noise, seen, jnp.zeros(()))

    def past(self, key: Array, params: Params, level: Array | None) -> Summary:
        assert level is not None
        given, (rows_key, modes_key), n = self.at(params), jax.random.split(key), len(level)
        keys = jax.random.split(rows_key, n)
        each = jax.vmap(lambda row, key: row.observed(key, _PAST_SETS))(given.rows, keys)
        data = Summary(*(part.reshape(n, -1, part.shape[-1]) for part in each.data))
        observed = Observed(data, each.log_fit.reshape(n, -1))
        return observed.drawn(modes_key, given.family, level[:, None])


class FittedLevels:
    """A :class:`Fitted` whose series is given by the arguments of ``fit``, or else is the fit's."""

    needs_float64 = False

    def __init__(
        self,
        result: Fit,
        y: ArrayLike | None = None,
        prior: Prior | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        self._result, self._record = result, result._record()
        if y is None:
            self._y, self.index = self._record.y, result.index
            self._weight = as_weights(result.weights, self._record.y)
        else:
            if result.weights is not None and weights is None:
                raise ValueError("The fit has weights, so pass weights= for these values too.")
            self._y, self._weight, self.index, _ = ordered_series(y, weights)
        self._prior = _resized(result.prior, len(self._y)) if prior is None else prior
        if not isinstance(self._prior, BetaGOS | GOS) or self._prior.shape() != self._y.shape:
            raise ValueError(f"prior must be one BetaGOS or GOS of length {len(self._y)}.")
        centre, unit = float(np.nanmedian(self._record.y)), result.base_scale
        self._centre, self._unit = centre, unit
        values, base_loc = (self._y - centre) / unit, (result.base_loc - centre) / unit
        noise = self._record.df, self._record.resolution / unit or None
        self.model = NoisyLevels(values, self._weight, self._prior, base_loc, unit, *noise)

    def level(self, atoms: ArrayLike) -> np.ndarray:
        return self._centre + self._unit * np.asarray(atoms, float)[:, 0]

    def draws(self) -> PastDraws:
        return self._past(self._result)

    def extends_fitted_data(self) -> bool:
        fitted = self._record.y
        return np.array_equal(self._y[: len(fitted)], fitted, equal_nan=True)

    def refit(self, length: int, seed: int) -> tuple[NoisyLevels, PastDraws]:
        old = self._result
        result = fit(
            self._y[:length],
            _distribution(parameters_of(self._prior).select(slice(length))),
            seed=seed,
            base_loc=old.base_loc,
            base_scale=old.base_scale,
            weights=self._weight[:length],
            df=self._record.df or math.inf,
            resolution=self._record.resolution,
            progress_bar=False,
            **{name: old.settings[name] for name in _SETTINGS},
        )
        return self.model, self._past(result)

    def _past(self, result: Fit) -> PastDraws:
        tau, pairing, mu = (np.concatenate(result.samples[k]) for k in ("tau", "pairing", "mu"))
        return PastDraws({"tau": tau}, pairing, (mu - self._centre) / self._unit)


def _resized(prior: Prior, length: int) -> Prior:
    own = parameters_of(prior).select(slice(length))
    if length <= prior.length:
        return _distribution(own)
    try:
        more = continued(own, length - prior.length)
    except ValueError:
        raise ValueError(
            "The fit's prior changes along the sequence in a way that cannot be continued. Pass "
            f"prior=, of length {length}."
        ) from None
    return _distribution(Parameters._make([*map(np.append, own[:4], more[:4]), own.fixed]))


def _distribution(own: Parameters) -> Prior:
    if own.fixed:
        return GOS(logits=np.log(own.alpha), innovation=own.innovation, persistence=own.persistence)
    return BetaGOS(own.alpha, own.beta, innovation=own.innovation, persistence=own.persistence)
