"""The monitor of a segmentation."""

from functools import partial

import numpy as np

from numpyro_betagos.posterior.monitoring.design_coder import DesignCoder
from numpyro_betagos.posterior.monitoring.monitor import Monitor
from numpyro_betagos.posterior.monitoring.robust import RobustSensor
from numpyro_betagos.posterior.monitoring.start import FittedSeries, MonitorOptions, Past, started
from numpyro_betagos.posterior.monitoring.tracking import Outlook
from numpyro_betagos.posterior.monitoring.window import Window
from numpyro_betagos.posterior.summaries.matching import Matching
from numpyro_betagos.regression.tails import width_shares
from numpyro_betagos.segmenting.record import SegmentRecord


def monitor_of(record: SegmentRecord, matching: Matching, options: MonitorOptions) -> Monitor:
    """The weights are held at their means, which makes a regime's mass its share of the rows."""
    design, data, series = record.design, record.data, record.series
    size = np.ones_like(data.y) if data.size is None else data.size
    window, coder = Window(data.y, size, data.covariates, data.time, data.age), DesignCoder(design)
    rows, past = coder.data(window), Past.of(matching, options.num_particles)
    rows = rows._replace(weight=rows.weight * record.held.trust)
    costs = np.broadcast_to(np.log1p(1 / np.arange(1, len(size) + 1)), past.cluster.shape)
    power = None if design.temper == 1 else np.float64(1 / design.temper)
    sensor = RobustSensor(coder.law(rows), _spike_chance(record), power)
    fitted = FittedSeries(series.index, window, past, costs, partial(sensor.pooled, rows))
    intake = series.intake(window.constant_size())
    return started(fitted, intake, coder, sensor, _outlook(record, past), options)


def _spike_chance(record: SegmentRecord) -> float:
    """Spikes are expected as often as they were set aside, and even if none was."""
    is_outlier = record.held.is_outlier.any(1)
    has_spikes = record.settings["outliers"] and record.series.categories is None
    set_aside = has_spikes * (is_outlier.sum() + 0.5) / (len(is_outlier) + 1)
    return set_aside + width_shares(record.design)[2:].sum()


def _outlook(record: SegmentRecord, past: Past) -> Outlook:
    """Whatever the past did, a row may as well open a regime as walk back to one.

    But regimes open no faster than they have. Further changes are walks, of which there must be
    more, since some end in the regime that they left.
    """
    length = len(record.series.y)
    rate = float(np.mean(record.traces["num_changes"]) + 0.5) / (length + 1)
    if run_length := record.settings["run_length"]:
        rate = min(1 / run_length, 0.5)
    opens = min(rate / 2, (past.num_regimes + 1) / length)
    shares = np.unique(past.regime, return_counts=True)[1] / past.regime.size
    walks = opens + (rate - 2 * opens) / max(1 - float(shares @ shares), rate)
    alpha, growth, innovation, persistence = np.array([1, 1, opens, max(1 - opens - walks, 0)])
    return Outlook(alpha, growth, None, innovation, persistence)
