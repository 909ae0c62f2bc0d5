"""Leave-future-out scores in the form that ``arviz.compare`` takes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from numpyro_betagos.posterior.export.groups import coordinates, dimension_name


def as_elpd(scores: pd.Series, num_draws: int, fits: list[int]) -> Any:
    """Return the installed ArviZ's ``ELPDData``. ``fits`` are the lengths that were fitted."""
    import arviz

    dim = dimension_name(scores.index, (), "observation")
    pointwise = xr.DataArray(scores.to_numpy(), coordinates(dim, scores.index), [dim])
    fields = {
        "elpd": float(scores.sum()),
        "se": float(np.sqrt(len(scores) * scores.var(ddof=0))),
        "p": np.nan,
        "n_samples": num_draws,
        "n_data_points": len(scores),
        "warning": False,
        "scale": "log",
        "elpd_i": pointwise,
        "min_observations": fits[0],
        "refits": np.array(fits[1:], int),
    }
    if arviz.__version__.startswith("0."):  # It compares only what is called "loo" or "waic".
        as_loo = {"elpd_loo": fields["elpd"], "se": fields["se"], "p_loo": np.nan}
        return arviz.ELPDData(as_loo | fields | {"loo_i": pointwise})

    from arviz_stats.utils import ELPDData

    class FutureScores(ELPDData):
        kind = "lfo_cv"

        def __init__(self) -> None:
            vars(self).update(fields, good_k=None)

        def __str__(self) -> str:
            return (
                f"elpd_lfo {self.elpd:.2f} with standard error {self.se:.2f}, from "
                f"{self.n_data_points:,} one-step predictions and {len(fits) - 1} refits"
            )

    return FutureScores()
