"""Tables of observations, segments and clusters, from `(draws, n, components)` levels."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from numpyro_betagos.posterior.summaries.coclustering import BLOCK_CELLS

Columns = dict[str, np.ndarray]
Names = list[str] | None

# With fewer draws, the tails of a Normal with the exact moments beat empirical quantiles.
MIN_QUANTILE_DRAWS = 100


def tails(prob: float) -> list[float]:
    """The quantiles at the ends of a central interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie strictly between 0 and 1, not {prob}.")
    return [(1 - prob) / 2, (1 + prob) / 2]


def describe(draws: np.ndarray, prob: float) -> Columns:
    """Mean, standard deviation and central interval over the first axis of `draws`."""
    ends, result = tails(prob), np.empty((4, *draws.shape[1:]))
    width = max(1, BLOCK_CELLS // len(draws))
    for start in range(0, draws.shape[1] if draws.size else 0, width):
        block = draws[:, start : start + width].astype(float)
        bounds = np.quantile(block, ends, axis=0)
        result[:, start : start + width] = [block.mean(axis=0), block.std(axis=0), *bounds]
    return dict(zip(("level", "sd", "lower", "upper"), result, strict=True))


def describe_levels(
    level: np.ndarray, prob: float, moments: Mapping[str, np.ndarray] | None
) -> Columns:
    """Describe each observation's level, preferring moments taken over every iteration."""
    columns = describe(level, prob)
    if moments is not None:
        mean, sd = (moments[name].reshape(level.shape[1:]) for name in ("mean", "sd"))
        columns |= {"level": mean, "sd": sd}
        if len(level) < MIN_QUANTILE_DRAWS:
            reach = ndtri((1 + prob) / 2) * sd
            columns |= {"lower": mean - reach, "upper": mean + reach}
    return columns


def by_component(columns: Mapping[str, np.ndarray], names: Names = None) -> Columns:
    """Turn `(rows, components)` arrays into columns. Components without `names` are numbered."""
    result: Columns = {}
    for name, values in columns.items():
        width = math.prod(values.shape[1:])
        ends = names if names and len(names) == width else range(width)
        labels = [name] if ends == range(1) else [f"{name}_{end}" for end in ends]
        result |= dict(zip(labels, values.reshape(len(values), width).T, strict=True))
    return result


def segment_starts(partition: np.ndarray) -> np.ndarray:
    """The first position of each run of one cluster."""
    return np.flatnonzero(np.diff(partition, prepend=-1))


def segment_ids(partition: np.ndarray) -> np.ndarray:
    """The number of the run that each position lies in."""
    return np.cumsum(np.diff(partition, prepend=-1) != 0) - 1


def segment_table(
    level: np.ndarray,
    partition: np.ndarray,
    change: np.ndarray,
    index: pd.Index,
    prob: float,
    names: Names,
) -> pd.DataFrame:
    """One row for each run of `partition`."""
    starts = segment_starts(partition)
    sizes = np.diff(starts, append=len(partition))
    columns = {
        **_span(index, starts, starts + sizes - 1),
        "size": sizes,
        "cluster": partition[starts],
        **by_component(describe(averages(level, segment_ids(partition)), prob), names),
        "change": change[starts],
    }
    return pd.DataFrame(columns).rename_axis("segment")


def cluster_table(
    level: np.ndarray, partition: np.ndarray, index: pd.Index, prob: float, names: Names
) -> pd.DataFrame:
    """One row for each cluster of `partition`."""
    _, first, sizes = np.unique(partition, return_index=True, return_counts=True)
    last = len(partition) - 1 - np.unique(partition[::-1], return_index=True)[1]
    columns = {
        **_span(index, first, last),
        "size": sizes,
        "segments": np.bincount(partition[segment_starts(partition)]),
        **by_component(describe(averages(level, partition), prob), names),
    }
    return pd.DataFrame(columns).rename_axis("cluster")


def _span(index: pd.Index, first: np.ndarray, last: np.ndarray) -> dict[str, object]:
    return {"start": index[first].to_flat_index().array, "end": index[last].to_flat_index().array}


def averages(level: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each draw's average level over fixed sets of observations, which no relabelling affects."""
    sizes = np.bincount(ids)
    result = np.empty((len(level), len(sizes), level.shape[2]))
    for draw, component in np.ndindex(len(level), level.shape[2]):
        result[draw, :, component] = np.bincount(ids, level[draw, :, component]) / sizes
    return result
