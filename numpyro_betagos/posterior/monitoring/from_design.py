"""The monitor of the model that ``segment`` fits."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.monitoring.design_coder import DesignCoder
from numpyro_betagos.posterior.monitoring.intake import Intake
from numpyro_betagos.posterior.monitoring.monitor import Monitor
from numpyro_betagos.posterior.monitoring.robust import RobustSensor
from numpyro_betagos.posterior.monitoring.start import FittedSeries, MonitorOptions, Past, started
from numpyro_betagos.posterior.monitoring.tracking import Outlook
from numpyro_betagos.posterior.monitoring.window import Window
from numpyro_betagos.posterior.summaries.matching import Matching
from numpyro_betagos.regression.design import Design
from numpyro_betagos.regression.readings import Readings


class Learned(NamedTuple):
    """What a segmentation found.

    Attributes:
        design: Its structure and constants.
        data: Its rows, with NaN for those that were set aside.
        trust: The share of each row's weight that its shock's width leaves.
        rate: The chance that a row's regime is not that of the row before.
        spike: The chance that a row is set aside.
    """

    design: Design
    data: Readings
    trust: np.ndarray
    rate: float
    spike: float


def monitor_of_design(
    learned: Learned, index: pd.Index, intake: Intake, matching: Matching, options: MonitorOptions
) -> Monitor:
    """The weights are held at their means, which makes a regime's mass its share of the rows."""
    design, data, trust, rate, spike = learned
    size = np.ones_like(data.y) if data.size is None else data.size
    window, coder = Window(data.y, size, data.covariates, data.time, data.age), DesignCoder(design)
    rows, past = coder.data(window), Past.of(matching, options.num_particles)
    rows = rows._replace(weight=rows.weight * trust)
    costs = np.broadcast_to(np.log1p(1 / np.arange(1, len(size) + 1)), past.cluster.shape)
    outlook = _outlook(rate, past)
    power = None if design.temper == 1 else np.float64(1 / design.temper)
    sensor = RobustSensor(coder.law(rows), spike + design.width_shares[2:].sum(), power)
    fitted = FittedSeries(index, window, past, costs, partial(sensor.pooled, rows))
    intake = intake._replace(usual_size=window.constant_size())
    return started(fitted, intake, coder, sensor, outlook, options)


def _outlook(rate: float, past: Past) -> Outlook:
    """Whatever the past did, a row may as well open a regime as walk back to one.

    But regimes open no faster than they have. Further changes are walks, of which there must be
    more, since some end in the regime that they left.
    """
    opens = min(rate / 2, (past.num_regimes + 1) / past.regime.shape[1])
    shares = np.unique(past.regime, return_counts=True)[1] / past.regime.size
    walks = opens + (rate - 2 * opens) / max(1 - float(shares @ shares), rate)
    alpha, growth, innovation, persistence = np.array([1, 1, opens, max(1 - opens - walks, 0)])
    return Outlook(alpha, growth, None, innovation, persistence)
