"""The model that the chains of ``segment`` sample, written in NumPyro over the public parts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.series import measurements as constants
from numpyro_betagos.gibbs.series.measurements import Measurements, SeriesParts
from numpyro_betagos.gibbs.series.model import ChangePrior
from numpyro_betagos.gibbs.series.tallies import Tallies
from numpyro_betagos.inference.sites import sample_process
from numpyro_betagos.process.bases import NormalInverseGamma
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.segmenting.model_selection import recovered_prior
from numpyro_betagos.segmenting.preparing import Scales, adjusted, standardised
from numpyro_betagos.segmenting.record import SegmentRecord

_ENUMERATED = {"enumerate": "parallel"}


def bound_model(record: SegmentRecord) -> Callable[[], None]:
    """Return the model of a segmentation, as a function without arguments."""
    series, scales, settings = record.series, record.scales, record.settings
    observations, scales = standardised(series, scales, settings["period"])
    prior = record.prior or recovered_prior(observations, settings)
    if isinstance(observations, Tallies):
        data = adjusted(series, scales, settings["period"])
        return partial(_tallies, series.kind, *data, scales, prior)
    correlation = settings["correlation"]
    parts = settings["slopes"], settings["own_spread"], correlation is None, settings["outliers"]
    observations = observations._replace(structure=SeriesParts._make(parts))
    return partial(_values, observations, correlation, scales, prior)


def _values(data: Measurements, correlation: ArrayLike, scales: Scales, prior: ChangePrior) -> None:
    (y, previous, gap, seen, time, elapsed), parts = data.rows, data.structure
    length, width = y.shape

    def by_column(name: str, law: dist.Distribution) -> Array:
        return numpyro.sample(name, law.expand([width]).to_event(1))

    rate, slope_scale = _rate(prior), jnp.zeros(width)
    sigma = by_column("sigma", dist.LogNormal(np.log(data.rough_noise), constants.NOISE_DOUBT))
    if parts.slopes:
        slope_scale = by_column("slope_scale", dist.Pareto(constants.LEAST_SLOPE_SCALE, 1.0))
    if parts.learns_correlation:
        angle = by_column("angle", dist.Uniform(0.0, np.arcsin(constants.HIGHEST_CORRELATION)))
        correlation = numpyro.deterministic("correlation", jnp.sin(angle))
    restarts, leaves = _restarts(rate, data.stray_restart, length)
    widening = _widening(length) if parts.wide_shocks else 1.0

    sd = jnp.stack([constants.level_scale(slope_scale), slope_scale][: 1 + parts.slopes], -1)
    base = dist.Normal(0.0, sd).to_event(2)
    if parts.own_spread:
        shape = constants.OWN_SHAPE
        base = NormalInverseGamma.regression(0.0, sd**-2, shape, shape).to_event(1)
    atom = _regimes(prior, leaves, base)

    def line(time: Array) -> Array:
        return atom[..., 0] + atom[..., 1] * (time / data.span) if parts.slopes else atom[..., 0]

    carried = jnp.where((gap > 0) & ~restarts[:, None], correlation ** np.maximum(gap, 1), 0)
    mean = line(time) + carried * (previous - line(time - elapsed))
    scale = sigma * jnp.sqrt((1 - carried**2) / (1 - correlation**2))
    scale *= jnp.where(restarts, 1, widening)[:, None]
    scale *= jnp.sqrt(atom[..., -1]) if parts.own_spread else 1
    numpyro.sample("y", dist.Normal(mean, scale).mask(seen).to_event(2), obs=y)
    misfit = (jnp.sqrt(seen * data.rounding * (1 + carried**2)) / scale) ** 2
    numpyro.factor("rounding", -misfit / 2)
    numpyro.deterministic("level", scales.centre + scales.unit * line(time))


def _tallies(kind: str, y: np.ndarray, size: Any, scales: Scales, prior: ChangePrior) -> None:
    (length, width), seen = y.shape, ~np.isnan(y)
    leaves = jnp.full(length, _rate(prior))
    if kind == "counts":
        base = dist.Exponential().expand([width]).to_event(1)
        level = scales.unit * _regimes(prior, leaves, base)
        law = dist.Poisson(level * np.where(seen, size, 1))
    elif kind == "proportions":
        level = _regimes(prior, leaves, dist.Beta(*scales.concentration.T).to_event(1))
        law = dist.Binomial(np.where(seen, size, 1).astype(int), level)
    else:
        level = _regimes(prior, leaves, dist.Dirichlet(scales.concentration).to_event(1))
        law = dist.Categorical(level)
    with numpyro.handlers.scale(scale=1 / scales.dispersion):
        numpyro.sample("y", law.mask(seen), obs=np.where(seen, y, 0).astype(int))
    numpyro.deterministic("level", level.reshape(length, -1))


def _rate(prior: ChangePrior) -> Array:
    """Return the chance that a row leaves its run."""
    law = dist.Beta(*prior.rate)
    return numpyro.sample("rate", law) if prior.learns_rate else law.mean


def _restarts(rate: Array, stray: Array, length: int) -> tuple[Array, Array]:
    """Draw where the noise restarts. Given that, also return each row's chance to leave its run."""
    at_change = constants.RESTART_AT_CHANGE
    chance = jnp.full(length, rate * at_change + (1 - rate) * stray).at[0].set(at_change)
    with numpyro.plate("row", length):
        restarts = numpyro.sample("restarts", dist.Bernoulli(chance), infer=_ENUMERATED) == 1
    return restarts, rate * jnp.where(restarts, at_change / chance, (1 - at_change) / (1 - chance))


def _widening(length: int) -> Array:
    """Return the factor by which each row's shock is widened."""
    share, times = numpyro.sample("wide_share", dist.Beta(*constants.WIDE_PRIOR)), constants.WIDEST
    chances = jnp.stack([*(share**k * (1 - share) for k in range(times)), share**times])
    with numpyro.plate("row", length):
        drawn = numpyro.sample("widenings", dist.Categorical(chances), infer=_ENUMERATED)
    return constants.WIDENING**drawn


def _regimes(prior: ChangePrior, leaves: Array, base: dist.Distribution) -> Array:
    if not prior.recurs:
        return sample_process("regime", GOS(probs=0.0, innovation=leaves), base)
    opens = leaves * numpyro.sample("novelty", dist.Beta(*prior.novelty))
    labels = BetaGOS.long_memory(len(leaves), innovation=opens, persistence=1 - leaves)
    return sample_process("regime", labels, base)
