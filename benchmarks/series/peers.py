"""The peers, on standardised data. Both give 0-based first positions of segments."""

import numpy as np
import pandas as pd
import Rbeast
import ruptures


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


def beast(y, slopes=True):
    """Rbeast without seasons: its changes of probability over one half, and each row's chance.

    It takes one column, so several are run in turn and their changes pooled.
    """
    found, chance = [], np.zeros(len(y))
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
        places = np.atleast_1d(trend.cp)[np.atleast_1d(trend.cpPr) > 0.5].round().astype(int)
        found += [at for at in places if all(abs(at - other) > 5 for other in found)]
        chance = np.maximum(chance, np.nan_to_num(trend.cpOccPr))
    return sorted(found), chance
