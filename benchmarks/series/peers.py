"""The peers, on standardised data. Changes are the 0-based first positions of segments.

Those that are tuned give an answer for each of their settings, of which the first is the usual one.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import Rbeast
import ruptures
from hmmlearn.hmm import GaussianHMM
from sklearn.cluster import KMeans

LIMITS = 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99  # on the probability of a change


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


def beast(y, slopes=True, prior="uniform"):
    """Rbeast without seasons. It takes one column, so several are run in turn and pooled.

    Its default prior, "componentwise", finds changes in many straight lines, and does not repeat
    its answer for a seed.
    """
    candidates, chance = [], np.zeros(len(y))
    for column in standardised(y).T:
        trend = Rbeast.beast(
            column.copy(),
            start=0,
            season="none",
            torder_minmax=[0, int(slopes)],
            precPriorType=prior,
            mcmc_seed=1,
            print_param=False,
            print_progress=False,
            quiet=True,
        ).trend
        candidates.append((np.atleast_1d(trend.cp), np.atleast_1d(trend.cpPr)))
        chance = np.maximum(chance, np.nan_to_num(trend.cpOccPr))
    return Beast(candidates, chance)


def tuned_beast(y):
    fits = {x: beast(y, *x) for x in product((True, False), ("componentwise", "uniform"))}
    return {
        f"slopes={slopes}, {prior} prior, over {limit}": fitted.changes(limit)
        for (slopes, prior), fitted in fits.items()
        for limit in (0.5, *LIMITS)
    }


def tuned_binary_segmentation(y):
    found = {"l2, 3 log n": binary_segmentation(y)}
    for cost in ("l2", "l1", "normal", "clinear"):
        search = ruptures.Binseg(cost, jump=1, min_size=3).fit(standardised(y))
        for times in 2 ** np.arange(-1, 6.5, 0.5):
            found[f"{cost}, {times:.3g} log n"] = search.predict(pen=times * np.log(len(y)))[:-1]
    return found


def tuned_pelt(y):
    """Each cost is also given the earlier values beside each row, so that it can see dynamics."""
    y, found = standardised(y), {}
    earlier = (1, 2, 4, 8) if y.shape[1] == 1 else (1,)
    for lags in ((), earlier):
        signal = np.hstack([y[np.maximum(np.arange(len(y)) - lag, 0)] for lag in (0, *lags)])
        shortest = max(10, 2 * signal.shape[1])
        normal = ruptures.Pelt("normal", min_size=shortest, jump=len(y) // 250 + 1)
        normal.cost.error = cache(normal.cost.error)  # Every penalty asks for the same costs.
        searches = {
            "l2": ruptures.KernelCPD("linear", min_size=10),
            "rbf": ruptures.KernelCPD("rbf", min_size=10),
            "normal": normal,
        }
        for cost, search in searches.items():
            search.fit(signal)
            for times in (3, *2.0 ** np.arange(-1, 9)):
                setting = f"{cost}{' with lags' * bool(lags)}, {times:g} log n"
                found[setting] = search.predict(pen=times * np.log(len(y)))[:-1]
    return found


def tuned_clasp(y):
    """Its three rules for the width of a window, and its other test of a change."""
    from claspy.segmentation import BinaryClaSPSegmentation  # It has no release for Python 3.13.

    settings = {f"window by {rule}": {"window_size": rule} for rule in ("suss", "fft", "acf")}
    settings["window by suss, score over 0.75"] = {"validation": "score_threshold"}
    return {
        setting: BinaryClaSPSegmentation(n_jobs=1, **options).fit_predict(standardised(y))
        for setting, options in settings.items()
    }


def without_hum(y, period=200):
    """Take off a sine of 50 Hz, sampled at 10 kHz, and its first two overtones."""
    angles = 2 * np.pi / period * np.outer(np.arange(len(y)), [1, 2, 3])
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    return y - waves @ np.linalg.lstsq(waves, y)[0]


def tuned_hmm(y, states):
    """Viterbi paths, from a start at k-means or at even levels, with and without the mains hum."""
    found = {}
    for hum, x in {"": standardised(y), ", hum removed": without_hum(standardised(y))}.items():
        starts = {
            "k-means": KMeans(states, n_init=10, random_state=0).fit(x).cluster_centers_,
            "even levels": np.linspace(*np.quantile(x, [0.002, 0.998], axis=0), states),
        }
        for (start, means), variances in product(starts.items(), ("diag", "tied")):
            model = GaussianHMM(states, variances, n_iter=200, init_params="s", random_state=0)
            model.means_, model.transmat_ = means.copy(), 0.8 * np.eye(states) + 0.2 / states
            within = np.mean(np.min((x - means.T) ** 2, 1))
            model.covars_ = np.full((states if variances == "diag" else 1, 1), within)
            found[f"{start}, {variances} variances{hum}"] = model.fit(x).predict(x)
    return found
