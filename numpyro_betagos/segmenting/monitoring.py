"""What a monitor needs of a segmentation."""

import numpy as np

from numpyro_betagos.posterior.monitoring.from_design import Learned, monitor_of_design
from numpyro_betagos.posterior.monitoring.intake import Intake
from numpyro_betagos.posterior.monitoring.monitor import Monitor
from numpyro_betagos.posterior.monitoring.start import MonitorOptions
from numpyro_betagos.posterior.summaries.matching import Matching
from numpyro_betagos.segmenting.record import SegmentRecord

_SIZE_NAMES = {"counts": "exposure", "proportions": "trials"}


def monitor_of(record: SegmentRecord, matching: Matching, options: MonitorOptions) -> Monitor:
    """Spikes are expected as often as they were set aside, and even if none was."""
    series, is_outlier = record.series, record.held.is_outlier.any(1)
    names = series.name, series.columns, series.categories, series.components, series.regressors
    intake = Intake(series.kind, *names, _SIZE_NAMES.get(series.kind))
    has_spikes = record.settings["outliers"] and series.categories is None
    spike = has_spikes * (is_outlier.sum() + 0.5) / (len(is_outlier) + 1)
    rate = float(np.mean(record.traces["num_changes"]) + 0.5) / (len(is_outlier) + 1)
    if run_length := record.settings["run_length"]:
        rate = min(1 / run_length, 0.5)
    learned = Learned(record.design, record.data, record.held.trust, rate, spike)
    return monitor_of_design(learned, series.index, intake, matching, options)
