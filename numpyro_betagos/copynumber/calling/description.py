"""A sample's row in the table of samples."""

import numpy as np

from numpyro_betagos.copynumber.calling.baselines import Baselines
from numpyro_betagos.copynumber.calling.cutoffs import Distances
from numpyro_betagos.copynumber.calling.diagnostics import one_row
from numpyro_betagos.copynumber.calling.rules import NEUTRAL
from numpyro_betagos.copynumber.calling.summaries import Columns
from numpyro_betagos.copynumber.sampling.draws import LevelDraws


def describe_sample(
    tables: dict[str, Columns],
    baselines: Baselines,
    distances: Distances,
    draws: LevelDraws,
    ignored: int,
) -> Columns:
    """``ignored`` counts the empty bins that were given no weight."""
    pieces, diagnostics, neutral = tables["pieces"], tables["diagnostics"], baselines.levels.neutral
    x, y = baselines.levels.medians()
    return one_row(
        num_probes=int(pieces["size"].sum()),
        num_segments=len(tables["segments"]["start"]),
        altered=round(float(np.average(pieces["call"] != NEUTRAL, weights=pieces["size"])), 6),
        neutral_level=neutral,
        amplification_level=round(neutral + distances.focal, 6),
        x_offset=round(x, 6),
        sex=baselines.sexes.sample,
        reference_sex=baselines.sexes.reference,
        sex_guessed=baselines.sexes.guessed,
        y_offset=round(y, 6),
        x_normal_offset=round(baselines.x_offset, 6),
        x_doubt=round(baselines.x_doubt, 3),
        noise=round(
            float(np.median(np.repeat(diagnostics["noise"], diagnostics["num_probes"]))), 6
        ),
        wave_height=round(draws.waves[0], 6),
        wave_length=round(draws.waves[1], 1),
        num_ignored=ignored,
    )
