"""The rows of a series, as a model takes them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

Kind = Literal["values", "counts", "proportions", "categories"]


class Readings(NamedTuple):
    """Consecutive rows of one series, or of several end to end, in the user's units.

    Attributes:
        y: Values, counts, successes or category numbers, shape ``(n, columns)``. NaN is missing.
        size: The exposures or the trials, of that shape, or None.
        time: Each row's time from the first of its series, in usual steps.
        covariates: The regressors, shape ``(n, regressors)``. There may be none.
        age: Each row's position in its own series.
        expected: The level of counts under the model, once that is known.
    """

    y: np.ndarray
    size: np.ndarray | None
    time: np.ndarray
    covariates: np.ndarray
    age: np.ndarray
    expected: np.ndarray | None = None

    def at(self, index: slice | np.ndarray) -> "Readings":
        return Readings._make(None if part is None else part[index] for part in self)

    @staticmethod
    def joined(pieces: Sequence["Readings"]) -> "Readings":
        fields = zip(*pieces, strict=True)
        return Readings._make(
            None if any(x is None for x in parts) else np.concatenate(parts) for parts in fields
        )
