"""The peers, on standardised data. Both give 0-based first positions of segments."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import Rbeast
import ruptures

LIMITS = 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99  # on the probability of a change
USUAL_BEAST = "Rbeast", "slopes=True, over 0.5"


def standardised(y):
    y = pd.DataFrame(y).interpolate(limit_direction="both").to_numpy(float)
    return (y - y.mean(0)) / y.std(0)


def binary_segmentation(y):
    """ruptures' quickest search for changes of mean, with a penalty of 3 log n."""
    search = ruptures.Binseg("l2", jump=1).fit(standardised(y))
    return search.predict(pen=3 * np.log(len(y)))[:-1]


def best_segmentations(y, kind, most):
    """ruptures' optimal changes for each number of them, and their costs, told the kind."""
    y = 2 * np.sqrt(y + 3 / 8) if kind == "rate" else y
    signal = np.column_stack([y, np.ones(len(y)), np.arange(len(y))] if kind == "slope" else [y])
    model = {"slope": "linear", "variance": "normal"}.get(kind, "l2")
    search = ruptures.Dynp(model, min_size=5, jump=1).fit(signal)
    ends = [[len(y)]] + [search.predict(count) for count in range(1, most + 1)]
    return [found[:-1] for found in ends], np.array([search.cost.sum_of_costs(x) for x in ends])


class Beast(NamedTuple):
    """Rbeast's changes with their probabilities, column after column, and each row's chance."""

    candidates: list
    chance: np.ndarray

    def changes(self, limit=0.5):
        found = []
        for places, probability in self.candidates:
            likely = places[probability > limit].round().astype(int)
            found += [at for at in likely if all(abs(at - other) > 5 for other in found)]
        return sorted(found)


def beast(y, slopes=True):
    """Rbeast without seasons. It takes one column, so several are run in turn and pooled."""
    candidates, chance = [], np.zeros(len(y))
    for column in standardised(y).T:
        trend = Rbeast.beast(
            column.copy(),
            start=0,
            season="none",
            torder_minmax=[0, int(slopes)],
            mcmc_seed=1,
            print_param=False,
            print_progress=False,
            quiet=True,
        ).trend
        candidates.append((np.atleast_1d(trend.cp), np.atleast_1d(trend.cpPr)))
        chance = np.maximum(chance, np.nan_to_num(trend.cpOccPr))
    return Beast(candidates, chance)


def under_many_settings(y):
    """The changes by (peer, setting), from which to choose each peer's best."""
    found = {}
    for cost in ("l2", "l1", "normal", "clinear"):
        search = ruptures.Binseg(cost, jump=1, min_size=3).fit(standardised(y))
        for times in 2 ** np.arange(-1, 6.5, 0.5):
            changes = search.predict(pen=times * np.log(len(y)))[:-1]
            found["ruptures", f"{cost}, {times:.3g} log n"] = changes
    for slopes in (True, False):
        fitted = beast(y, slopes)
        for limit in LIMITS:
            found["Rbeast", f"slopes={slopes}, over {limit}"] = fitted.changes(limit)
    return found
