"""What a user tells of the rows that are to be forecast."""

import numpy as np
from numpy.typing import ArrayLike

from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.segmenting.series import Series


def rows_ahead(
    series: Series,
    steps: int,
    exposure: ArrayLike | None,
    trials: ArrayLike | None,
    covariates: ArrayLike | None,
) -> Readings:
    """Return the next rows, without their values.

    By default the regressors stay as they last were, and the sizes are the old mean. Without
    regressors, ``covariates`` may stand for the exposures or the trials.
    """
    sizes = {"exposure": exposure, "trials": trials}
    if series.regressors:
        covariates = series.covariates[-1:] if covariates is None else covariates
    elif series.size_name and sizes[series.size_name] is None:
        sizes[series.size_name], covariates = covariates, None
    usual = np.round(series.typical_size) if series.kind == "proportions" else series.typical_size
    y, ahead = np.ones((steps, series.y.shape[1])), np.arange(steps)
    size, x = series.intake(usual.tolist()).beside(y, None, sizes, covariates)
    time, age = series.span + ahead, len(series.y) + ahead
    return Readings(np.nan * y, size if series.size_name else None, time, x, age)
