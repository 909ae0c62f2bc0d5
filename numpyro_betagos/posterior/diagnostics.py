"""Convergence diagnostics that tolerate the constant traces of a settled cluster count.

R-hat and the effective sample size are NumPyro's, applied to the ranks in split chains, as normal
scores. That gives the versions that ArviZ reports, without the time that ArviZ takes to import.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

RHAT_LIMIT = 1.05
# The worst of many observations is judged, so chance alone would often pass RHAT_LIMIT.
LEVEL_RHAT_LIMIT = 1.5
MIN_DRAWS = 4
MIN_LEVEL_DRAWS = 20
REMEDY = "Raise num_warmup and num_samples."
_BLOCK_VALUES = 2**22  # Levels are judged in blocks, since R-hat makes copies of them.


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


def rhat(trace: ArrayLike) -> float:
    """Split R-hat of a `(chain, draw)` trace: the larger of its bulk and tail versions.

    It is 1 for a constant trace, infinite for chains stuck at different values, and NaN for
    fewer than four draws a chain or values that are not finite.

    Example:
        >>> rhat([[3, 3, 3, 3], [3, 3, 3, 3]]), rhat([[3, 3, 3, 3], [4, 4, 4, 4]])
        (1.0, inf)
    """
    halves = _split(trace)
    if halves is None:
        return float("nan")
    folded = np.abs(halves - np.median(halves))
    return float(max(_variance_ratio(_normal_scores(part)) for part in (halves, folded)))


def ess(trace: ArrayLike) -> float:
    """Bulk effective sample size of a `(chain, draw)` trace.

    It is the number of draws for a constant trace, and NaN where :func:`rhat` is.
    """
    halves = _split(trace)
    if halves is None:
        return float("nan")
    if np.ptp(halves) == 0:
        return float(np.size(trace))
    # Chains that alternate can give any number, so ArviZ's bound on it is kept.
    most = halves.size * np.log10(halves.size)
    with np.errstate(divide="ignore"):
        size = effective_sample_size(_normal_scores(halves))
    return float(size if 0 < size < most else most)


def trace_problems(traces: Mapping[str, np.ndarray]) -> list[str]:
    """Describe the `(chain, draw)` traces that are not finite or whose chains disagree."""
    problems = [
        f"{name} is not finite in some draws: check the data and the priors."
        for name, trace in traces.items()
        if not np.isfinite(trace).all()
    ]
    values = {name: rhat(trace) for name, trace in traces.items()}
    high = [f"{value:.2f} for {name}" for name, value in values.items() if value > RHAT_LIMIT]
    if high:
        parts = "chains" if max(map(len, traces.values())) > 1 else "halves of the chain"
        problems.append(
            f"The {parts} disagree: R-hat is {', '.join(high)} (it should be under {RHAT_LIMIT}). "
            + REMEDY
        )
    return problems


def level_problems(level: np.ndarray) -> list[str]:
    """Describe where chains hold different levels, given `(chain, draw, n, components)` draws.

    Two partitions can have the same cluster count, noise and density, so scalar traces miss this.
    """
    if level.shape[0] < 2 or level.shape[1] < MIN_LEVEL_DRAWS:
        return []
    blocks = np.array_split(level, level.size // _BLOCK_VALUES + 1, axis=2)
    ratios = np.concatenate([_variance_ratio(block) for block in blocks])
    apart = np.flatnonzero((ratios > LEVEL_RHAT_LIMIT).any(axis=-1))
    if not apart.size:
        return []
    return [
        f"The chains disagree on the level of {apart.size:,} of {level.shape[2]:,} observations, "
        f"first at position {apart[0]} (R-hat over {LEVEL_RHAT_LIMIT}). {REMEDY}"
    ]


def plain_order(y: np.ndarray | None) -> float | None:
    """The rank correlation of neighbours, if it is notable and shuffled data seldom reach it."""
    if y is None or len(np.unique(seen := y[~np.isnan(y)])) < 2:
        return None
    scores = _normal_scores(seen)
    scores -= scores.mean()
    likeness = float(scores[1:] @ scores[:-1] / (scores @ scores))
    return likeness if likeness > max(0.2, 3 / np.sqrt(len(seen))) else None


def _split(trace: ArrayLike) -> np.ndarray | None:
    values = np.asarray(trace, dtype=float)
    if values.ndim != 2:
        raise ValueError(f"A trace must have shape (chain, draw), not {values.shape}.")
    if values.shape[1] < MIN_DRAWS or not np.isfinite(values).all():
        return None
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    # scipy.stats has ranks too, but importing it would add a second to every command.
    ranks = pd.Series(values.ravel()).rank().to_numpy().reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _variance_ratio(chains: np.ndarray) -> np.ndarray:
    """The classical R-hat over the two leading axes."""
    is_stuck = (np.ptp(chains, axis=1) == 0).all(axis=0)
    offsets = chains - chains[0, 0]  # Means of large values in float32 would be too coarse.
    return np.where(is_stuck, np.where(offsets[:, 0].any(axis=0), np.inf, 1), gelman_rubin(offsets))
