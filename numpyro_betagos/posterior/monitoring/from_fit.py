"""The monitor of the Normal model that ``fit`` samples."""

from functools import partial

import numpy as np
from scipy import special

from numpyro_betagos.posterior.fit_record import FitRecord
from numpyro_betagos.posterior.intake import Intake
from numpyro_betagos.posterior.monitoring.laws import ShockLaw
from numpyro_betagos.posterior.monitoring.monitor import Monitor
from numpyro_betagos.posterior.monitoring.robust import RobustSensor
from numpyro_betagos.posterior.monitoring.start import FittedSeries, MonitorOptions, Past, started
from numpyro_betagos.posterior.monitoring.tracking import Outlook
from numpyro_betagos.posterior.monitoring.window import PlainCoder, Window
from numpyro_betagos.posterior.prediction.future import Parameters, continued, parameters_of
from numpyro_betagos.posterior.summaries.matching import Matching

# Student-t noise is a mixture over precisions, cut at these quantiles. The least are spikes.
_CUTS = np.array([1e-3, 1e-2, 0.1, 0.5, 1])


def monitor_of_fit(fit: FitRecord, matching: Matching, options: MonitorOptions) -> Monitor:
    """Hold the noise at its posterior median, and carry the prior on."""
    past, length = Past.of(matching, options.num_particles), len(fit.y)
    pairing, mu = (fit.samples[site].reshape(-1, length)[past.draws] for site in ("pairing", "mu"))
    prior, rng = parameters_of(fit.prior), np.random.default_rng(options.seed)
    sensor, outlook = _sensor(fit.df), outlook_of(prior)
    noise = np.hypot(np.median(fit.traces["tau"]), fit.resolution / 12**0.5)
    coder = PlainCoder(*np.array([[fit.base_loc], [fit.base_scale], [noise]]))

    size = np.ones(length) if fit.weights is None else fit.weights
    window = Window.in_steps(fit.y[:, None], size[:, None])
    rows = coder.data(window)
    if fit.df is not None:
        square = size * np.nan_to_num((fit.y - mu) / noise) ** 2
        trust = np.mean((fit.df + 1) / (fit.df + square), axis=0)
        rows = rows._replace(weight=rows.weight * trust[:, None])
    costs = np.array([prior.given(labels).costs(rng) for labels in pairing])
    intake = Intake("values", fit.name, size_name="weights", usual_size=window.constant_size())
    fitted = FittedSeries(fit.index, window, past, costs, partial(sensor.pooled, rows))
    return started(fitted, intake, coder, sensor, outlook, options)


def outlook_of(prior: Parameters) -> Outlook:
    """Continue a constant, long-memory or Dirichlet-process prior without end."""
    try:
        alpha, beta, innovation, persistence, is_fixed = continued(prior, 2)
    except ValueError:
        raise ValueError(
            "A monitor needs a prior that goes on by itself: a constant, long-memory or "
            "Dirichlet-process one, with constant innovation and persistence."
        ) from None
    growth = np.round(alpha[1] - alpha[0])
    first = alpha[0] - growth * len(prior.alpha)
    shortcuts = innovation[0], persistence[0]
    return Outlook(first, growth, None if is_fixed else beta[0], *shortcuts)


def _sensor(df: float | None) -> RobustSensor:
    precisions, chances = np.ones(1), np.ones(1)
    if df is not None:
        below = special.gammainc(df / 2 + 1, special.gammaincinv(df / 2, _CUTS))
        precisions, chances = np.diff(below) / np.diff(_CUTS), np.diff(_CUTS) / (1 - _CUTS[0])
    law = ShockLaw._make([np.array([np.inf]), precisions, chances])
    return RobustSensor(law, np.float64(0 if df is None else _CUTS[0]))
