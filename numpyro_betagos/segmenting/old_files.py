"""Segmentations saved in formats 1 and 2.

Their draws and their point partitions, and so their tables, are kept as they were. Forecasts need a
design, which those files lack, so one with the same parts is fitted to the changes of their last
draw.
"""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.summaries.partition import Loss, point_partition
from numpyro_betagos.posterior.summaries.tables import segment_starts
from numpyro_betagos.regression.parts import ModelParts
from numpyro_betagos.regression.seasons import Season, waves
from numpyro_betagos.segmenting import preparing
from numpyro_betagos.segmenting.candidates import refitted
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.record import Held, SegmentRecord
from numpyro_betagos.segmenting.recurrence import novelty_prior
from numpyro_betagos.segmenting.series import Series

_LEAST_FACTOR = 0.02  # of a seasonal rate


def migrated(
    header: Mapping[str, Any], groups: Mapping[str, dict[str, np.ndarray]], index: pd.Index
) -> SegmentRecord:
    """Return the record of an old archive."""
    stored, scales, samples = groups["data"], groups["scales"], groups["samples"]
    kind, settings, rows = header["kind"], header["settings"], np.arange(len(index), dtype=float)
    time = rows if header["version"] == 1 else stored["time"]
    words = header["name"], header["columns"], header["categories"]
    series = Series(
        kind, stored["y"], stored.get("size"), index, time, *words, rows[:, None][:, :0], []
    )
    data = series.observed._replace(y=np.where(scales["is_outlier"], np.nan, series.y))

    harmonics = (np.flatnonzero(scales["season"].any(1)).max(initial=-1) + 2) // 2
    seasons = (Season(settings["period"], int(harmonics)),) if harmonics else ()
    season = waves(seasons, rows) @ scales["season"][: 2 * harmonics]
    season = season if kind == "values" else np.log(np.maximum(1 + season, _LEAST_FACTOR))
    parts = ModelParts(seasons=seasons, recurrence=settings["recurrence"])
    choices = Choices(**{name: settings[name] for name in ("run_length", "outliers")})
    design = preparing.blank_design(kind, data, parts)
    design = design._replace(common=np.linalg.lstsq(waves(seasons, time), season)[0] / design.unit)
    if kind == "values":
        parts = parts._replace(slopes=settings["slopes"], own_spread=settings["own_spread"])
        correlation = np.median(groups["traces"]["correlation"], (0, 1))
        design = preparing.restructured(design._replace(correlation=correlation), parts, data)
        fitted = preparing.unfitted(design, data)
    else:
        fitted = preparing.as_tally(kind, data, design, choices)
        design = fitted.design._replace(structure=parts, dispersion=scales["dispersion"])
        fitted = fitted._replace(design=design)
    cluster = np.concatenate(samples["cluster"])
    fitted = refitted(fitted._replace(starts=segment_starts(cluster[-1])), choices)[0]
    held = Held(scales["is_outlier"], fitted.trust, fitted.log_odds, season)
    kept = samples, groups["traces"], groups["moments"] or None
    settings = {"lags": [], "log": False, "own_coefficients": False, **settings}
    settings |= {"exact": False, "misfit": None, "sweep": "auto"}
    partitions = {loss: point_partition(cluster, loss) for loss in get_args(Loss)}
    novelty = novelty_prior(fitted)
    return SegmentRecord(series, fitted.design, held, novelty, *kept, settings, partitions)
