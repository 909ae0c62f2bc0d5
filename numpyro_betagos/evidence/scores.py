"""The functions ``held_out`` and ``lfo``."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC

from numpyro_betagos.checks import whole_number
from numpyro_betagos.evidence.elpd import as_elpd
from numpyro_betagos.evidence.fitted import Fitted
from numpyro_betagos.evidence.forward import Forward, Scored
from numpyro_betagos.evidence.of_fit import FittedLevels
from numpyro_betagos.evidence.of_mcmc import FittedMCMC
from numpyro_betagos.evidence.of_segmentation import FittedRegimes
from numpyro_betagos.posterior import Fit
from numpyro_betagos.segmenting.result import Segmentation

# Below this effective share of the draws, their importance weights count as having failed.
_LEAST_SHARE = 0.1


def held_out(
    result: MCMC | Fit | Segmentation,
    *args: Any,
    separate: bool = False,
    num_draws: int = 32,
    num_particles: int = 32,
    seed: int = 0,
    **kwargs: Any,
) -> pd.Series:
    """Score data that a fit has not seen, one step ahead, without fitting again.

    Args:
        result: An ``MCMC`` that has run :class:`BetaGOSGibbs` on a model that
            :func:`filter_process` takes, or the result of :func:`fit` or :func:`segment`.
        *args: A longer series that starts with the fitted one, given as it was to ``mcmc.run``
            after the key, to ``fit`` or to ``segment``.
        separate: Take it for another series instead, which has the fit's parameters but clusters
            of its own.
        num_draws: How many posterior draws to use.
        num_particles: The particles that follow each draw.
        seed: The same seed gives the same scores.
        **kwargs: Those of the model; ``weights`` and ``prior`` for ``fit``; ``exposure``,
            ``trials`` and ``covariates`` for ``segment``.

    Returns:
        The log density of each new observation given all before it, or NaN if it is missing. The
        sum is the log density of the new data given the fitted data.
    """
    count, particles, key = _checked(num_draws, num_particles, seed)
    fitted = _fitted(result, args, kwargs)
    draws, length = fitted.draws().thinned(count), len(fitted.index)
    if separate:
        draws = draws._replace(pairing=draws.pairing[..., :0], level=None)
    elif length <= draws.pairing.shape[-1] or not fitted.extends_fitted_data():
        raise ValueError(
            f"Pass the {draws.pairing.shape[-1]:,} fitted observations, unchanged, followed by the "
            "new ones. For a series that does not continue the fitted one, pass separate=True."
        )
    with jax.enable_x64(fitted.needs_float64 or jax.enable_x64.value):
        scored = Forward(fitted.model, length, particles).scores(key, draws)
    return _labelled([scored], fitted.index)


def lfo(
    result: MCMC | Fit | Segmentation,
    *args: Any,
    min_observations: int | None = None,
    num_draws: int = 128,
    num_particles: int = 32,
    seed: int = 0,
    **kwargs: Any,
) -> Any:
    """Leave-future-out cross-validation: score each observation from those before it alone.

    The model is fitted to the start of the series. Its draws are then filtered forward, and
    weighted by how well they predict. When the effective number of draws falls below a tenth, the
    model is fitted again up to there, with the settings of ``result``.

    Args:
        result: An ``MCMC`` of :class:`BetaGOSGibbs` for a model that :func:`filter_process` takes,
            which need not have run; or the result of :func:`fit` or :func:`segment`.
        *args: The arguments of the ``MCMC``'s model.
        min_observations: The length of the first fit; by default a quarter of the series. Models
            that are to be compared need the same.
        num_draws: How many draws of each fit to use.
        num_particles: The particles that follow each draw.
        seed: The same seed gives the same scores.
        **kwargs: The keyword arguments of the ``MCMC``'s model.

    Returns:
        An ``ELPDData`` for ``arviz.compare``. Its ``elpd_i`` has the score of each observation that
        is not missing, ``elpd`` their sum, and ``refits`` the lengths of the later fits.

    References:
        Bürkner, Gabry and Vehtari (2020). Approximate leave-future-out cross-validation for
        Bayesian time series models. *Journal of Statistical Computation and Simulation*.
    """
    count, particles, key = _checked(num_draws, num_particles, seed)
    fitted = _fitted(result, args, kwargs)
    length = len(fitted.index)
    first = max(length // 4, 2) if min_observations is None else min_observations
    if whole_number("min_observations", first, 2) >= length:
        raise ValueError(f"min_observations is {first}, which leaves none of {length} to score.")
    parts: list[Scored] = []
    starts, forward = [int(first)], None
    while (known := starts[-1]) < length:
        model, draws = fitted.refit(known, seed + len(parts))
        if forward is None or forward.model is not model:
            forward = Forward(model, length, particles)
        with jax.enable_x64(fitted.needs_float64 or jax.enable_x64.value):
            own_key = jax.random.fold_in(key, known)
            parts.append(forward.scores(own_key, draws.thinned(count), _LEAST_SHARE))
        starts.append(known + len(parts[-1].seen))
    if (scores := _labelled(parts, fitted.index).dropna()).empty:
        raise ValueError(f"Every observation after the first {first} is missing.")
    return as_elpd(scores, count, starts[:-1])


def _checked(num_draws: int, num_particles: int, seed: int) -> tuple[int, int, jax.Array]:
    sizes = whole_number("num_draws", num_draws, 1), whole_number("num_particles", num_particles, 1)
    return *sizes, jax.random.key(whole_number("seed", seed, 0))


def _fitted(result: MCMC | Fit | Segmentation, args: tuple, kwargs: dict[str, Any]) -> Fitted:
    if isinstance(result, MCMC):
        return FittedMCMC(result, args, kwargs)
    if isinstance(result, Fit):
        return FittedLevels(result, *args, **kwargs)
    if isinstance(result, Segmentation):
        return FittedRegimes(result, *args, **kwargs)
    raise TypeError(
        f"Expected an MCMC, or the result of fit or segment, not {type(result).__name__}."
    )


def _labelled(parts: list[Scored], index: pd.Index) -> pd.Series:
    """Join the scores, which reach to the end of the series."""
    scores = np.concatenate([np.where(part.seen, part.log_predictive, np.nan) for part in parts])
    return pd.Series(scores, index[-len(scores) :], name="log_predictive")
