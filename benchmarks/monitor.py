"""A monitor's delay beside Bayesian online change-point detection, and its time for a value.

python -m benchmarks.monitor [--quick] [--only delay speed]

Each history alternates between the levels 0 and `step`, in unit noise, and ends at 0. Both methods
have seen it. Both raise an alarm when the probability of a change within the last 20 values passes
a threshold, which is set for each so that quiet series give the same number of false alarms.
"""

import argparse
import copy
import time
import warnings
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special

from benchmarks import plan
from numpyro_betagos import ConvergenceWarning, segment

WINDOW, RUN, HORIZON = 20, 100, 40
CASES = {"seen before": 1.0, "new, same side": 1.5, "new, other side": -1.0}  # in steps
LEVELS = {"slopes": False, "own_spread": False, "correlation": 0.0}  # as the peer assumes
QUIET_FOR = 500  # values for each false alarm


class OnlineChangePoints:
    """Adams and MacKay (2007), exact, with a Normal-Inverse-Gamma law for each run."""

    def __init__(self, history, hazard, scale, shape, noise):
        self.prior = np.array(
            [[history.mean()], [(noise / scale) ** 2], [shape], [shape * noise**2]]
        )
        self.hazard, self.runs, self.log_weight = hazard, self.prior[:, :0], np.zeros(0)
        self.update(history)

    def update(self, values):
        chances = []
        for value in values:
            mean, count, shape, rate = np.hstack([self.prior, self.runs])
            misfit = count * (value - mean) ** 2 / (2 * (count + 1))
            fit = np.log(special.poch(shape, 0.5) * np.sqrt(count / (count + 1) / rate))
            fit -= (shape + 0.5) * np.log1p(misfit / rate)
            prior = np.r_[np.log(self.hazard), self.log_weight + np.log1p(-self.hazard)]
            self.log_weight = prior + fit - np.logaddexp.reduce(prior + fit)
            mean = (count * mean + value) / (count + 1)
            self.runs = np.array([mean, count + 1, shape + 0.5, rate + misfit])
            chances.append(np.exp(self.log_weight[:WINDOW]).sum())
        return np.array(chances)


def methods(history):
    """The peer gets the true hazard and the monitor's base; its second form, the true variance."""
    plain = partial(segment, history, num_samples=100, num_chains=2, progress_bar=False, **LEVELS)
    fits = {
        "monitor": plain(),
        "monitor, outliers=False": plain(outliers=False),
    }
    noise = fits["monitor, outliers=False"].segments()["spread"].median()
    given = history, 1 / RUN, 2 * history.std()
    return {name: fit.monitor(window=WINDOW) for name, fit in fits.items()} | {
        "BOCPD": OnlineChangePoints(*given, 4.0, noise),
        "BOCPD, true variance": OnlineChangePoints(*given, 1e6, 1.0),
    }


def chances(method, values):
    found = method.update(values)
    return found if isinstance(found, np.ndarray) else found["change_probability"].to_numpy()


def false_alarms(quiet, threshold):
    """An alarm counts if there was none in the window before it."""
    rows, places = np.nonzero(quiet > threshold)
    return np.count_nonzero(np.diff(rows * 2 * quiet.shape[1] + places, prepend=-np.inf) > WINDOW)


def threshold_of(quiet):
    """The least threshold above which false alarms are never too many."""
    candidates = np.sort(quiet.ravel())[::-1]
    allowed = quiet.size // QUIET_FOR
    return next(low for low, lower in pairwise(candidates) if false_alarms(quiet, lower) > allowed)


def delay(options):
    histories, stretches = (1, 3) if options.quick else (options.count, 30)
    print(f"Mean delay in values (standard error), at a false alarm in {QUIET_FOR} values")
    for step in (2.0,) if options.quick else (1.0, 2.0, 3.0):
        quiet, shifted = {}, {}
        for seed in range(histories):
            rng = np.random.default_rng([seed, int(step)])
            start = methods(rng.normal(np.repeat([0, step, 0, step, 0], RUN)))
            for noise in rng.normal(size=(stretches, 2 * RUN + HORIZON)):
                for name, method in start.items():
                    method = copy.copy(method)
                    quiet.setdefault(name, []).append(chances(method, noise[:-HORIZON]))
                    for case, level in CASES.items():
                        found = chances(copy.copy(method), step * level + noise[-HORIZON:])
                        shifted.setdefault((case, name), []).append(found)
        thresholds = {name: threshold_of(np.array(found)) for name, found in quiet.items()}
        for (case, name), found in sorted(shifted.items()):
            delays = 1 + np.cumprod(np.array(found) <= thresholds[name], axis=1).sum(1)
            print(
                f"step {step:g}, {case:15}, {name:24}: {delays.mean():5.2f} "
                f"({delays.std() / len(delays) ** 0.5:.2f}), threshold {thresholds[name]:.2f}",
                flush=True,
            )


def speed(options):
    rng, length = np.random.default_rng(0), 500 if options.quick else 5_000
    level = np.resize(np.repeat([0.0, 3.0, 6.0], RUN), 6 * RUN + length)
    cases = {
        "values": (rng.normal(level), {}),
        "counts": (rng.poisson(2 + 2 * level), {"kind": "counts"}),
    }
    for name, (y, settings) in cases.items():
        monitor = segment(y[:-length], progress_bar=False, **settings).monitor()
        monitor.update([])  # This compiles.
        marks = [time.process_time()]
        monitor.update(y[-length:-100])
        marks.append(time.process_time())
        for value in y[-100:]:
            monitor.update(value)
        batch, single = 1e3 * np.diff([*marks, time.process_time()]) / [length - 100, 100]
        print(f"{name}: {batch:.2f} ms of processor time a value in a batch, {single:.2f} alone")


def main():
    parts = {"delay": delay, "speed": speed}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.monitor", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few and short series")
    parser.add_argument("--count", type=int, default=4, help="histories for each step")
    plan.add_parts(parser, "monitor", parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
