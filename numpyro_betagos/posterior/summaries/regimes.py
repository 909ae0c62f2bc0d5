"""Tables of regimes, from draws whose clusters have been matched to them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.summaries.matching import UNMATCHED, Matching, group_means
from numpyro_betagos.posterior.summaries.tables import Names, by_component, segment_starts, tails

MAX_CELLS = 50_000_000


def regime_table(
    matching: Matching, parameters: Mapping[str, np.ndarray], prob: float, names: Names
) -> pd.DataFrame:
    """One row for each regime. `parameters` are `(draws, n, components)`, and include `level`."""
    ends, count = tails(prob), matching.num_regimes
    drawn: dict[str, list[np.ndarray]] = {name: [] for name in parameters}
    sizes, stays = np.zeros((2, len(matching.draws), count, 1))
    for row, (draw, regime) in enumerate(zip(matching.draws, matching.sequences(), strict=True)):
        known = regime != UNMATCHED
        regime = regime[known]
        sizes[row, :, 0] = np.bincount(regime, minlength=count)
        stays[row, :, 0] = np.bincount(regime[segment_starts(regime)], minlength=count)
        for name, values in parameters.items():
            drawn[name].append(group_means(regime, values[draw][known], count))

    columns = by_component(_described(np.array(drawn.pop("level")), ends), names)
    rest = [(name, np.array(values), names) for name, values in drawn.items()]
    rest.append(("share", sizes / matching.cluster.shape[1], None))
    rest.append(("mean_duration", sizes / np.where(stays > 0, stays, np.nan), None))
    for name, values, components in rest:
        mean, _, lower, upper = _described(values, ends).values()
        interval = {name: mean, f"{name}_lower": lower, f"{name}_upper": upper}
        columns |= by_component(interval, components)
    columns["matched"] = (sizes[..., 0] > 0).mean(axis=0)
    return pd.DataFrame(columns, matching.numbers).rename_axis("regime")


def transition_table(matching: Matching) -> pd.DataFrame:
    """The share of each regime's observations that are followed by one of each regime."""
    count = matching.num_regimes
    if count**2 > MAX_CELLS:
        raise ValueError(
            f"{count:,} regimes are too many for a table of transitions, which holds up to "
            f"{MAX_CELLS:,} numbers. segments() lists them in order."
        )
    steps = np.zeros(count**2)
    for regime in matching.sequences():
        regime = regime[regime != UNMATCHED]
        np.add.at(steps, regime[:-1] * count + regime[1:], 1.0)
    table = pd.DataFrame(steps.reshape(count, count), matching.numbers, matching.numbers)
    return table.div(table.sum(axis=1), axis=0).rename_axis(index="from", columns="to")


def probability_table(matching: Matching, index: pd.Index, window: slice) -> pd.DataFrame:
    """The share of draws that put each observation of a window in each regime, or in none."""
    index, count = index[window], matching.num_regimes
    if len(index) * count > MAX_CELLS:
        raise ValueError(
            f"With {count:,} regimes, the table of probabilities takes up to "
            f"{MAX_CELLS // count:,} observations, not {len(index):,}. Choose a window with "
            "start= and stop=."
        )
    columns = pd.Index([*matching.numbers.tolist(), "unmatched"], name="regime")
    return pd.DataFrame(group_shares(matching, np.arange(count), window), index, columns)


def group_shares(matching: Matching, group: np.ndarray, window: slice = slice(None)) -> np.ndarray:
    """Each observation's probability of each `group` of regimes, and last of being unmatched."""
    column = np.append(group, group.max() + 1)
    rows = np.arange(matching.cluster[0, window].size)
    counts = np.zeros((len(rows), column[UNMATCHED] + 1))
    for regime in matching.sequences(window):
        counts[rows, column[regime]] += 1
    return np.divide(counts, len(matching.draws), out=counts)


def _described(draws: np.ndarray, ends: list[float]) -> dict[str, np.ndarray]:
    """As `tables.describe`, over the draws that are not NaN."""
    table = pd.DataFrame(draws.reshape(len(draws), -1))
    parts = table.mean(), table.std(ddof=0), *(table.quantile(end) for end in ends)
    shaped = (part.to_numpy(float).reshape(draws.shape[1:]) for part in parts)
    return dict(zip(("level", "sd", "lower", "upper"), shaped, strict=True))
