"""A fit of the Normal model as plain data, which its writers take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.process.theory.checks import Prior


class FitRecord(NamedTuple):
    """The arguments that make a :class:`~numpyro_betagos.Fit` again."""

    samples: Mapping[str, np.ndarray]
    traces: Mapping[str, np.ndarray]
    moments: Mapping[str, np.ndarray] | None
    y: np.ndarray
    weights: np.ndarray | None
    index: pd.Index
    prior: Prior
    base_loc: float
    base_scale: float
    settings: Mapping[str, Any]
    name: str

    @property
    def df(self) -> float | None:
        """The degrees of freedom of Student-t noise, or None for Normal noise."""
        df = self.settings.get("df")
        return None if df is None or np.isinf(df) else float(df)

    @property
    def resolution(self) -> float:
        """The spacing to which the values were rounded, or 0 if they were taken as exact."""
        return float(self.settings.get("resolution", 0))
