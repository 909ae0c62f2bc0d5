"""What the paper's own process gains or loses against persistence, on real series.

Each is fitted to the first half of a series, under four settings, and scores the second half one
step ahead. The settings are mixed by their scores so far, so none is chosen with hindsight.
"""

import numpy as np
from scipy.special import logsumexp

from benchmarks.chains import header, show
from benchmarks.series.real import cases
from numpyro_betagos import BetaGOS, fit, held_out

RIVALS = {
    "Persistence": lambda n: [
        BetaGOS.long_memory(n, innovation=leaves / 4, persistence=1 - leaves)
        for leaves in (0.5, 0.2, 0.05, 0.01)
    ],
    "The paper's process": lambda n: [
        *(BetaGOS(alpha, 1.0, n) for alpha in (3.0, 10.0, 30.0)),
        BetaGOS.long_memory(n),
    ],
    "The same with innovation": lambda n: [
        BetaGOS(alpha, 1.0, n, innovation=0.02) for alpha in (0.1, 0.3, 1.0, 3.0)
    ],
}
SHORTEST, LONGEST = 100, 1024


def score(y, priors):
    """Return the mean log density of the second half."""
    known = len(y) // 2
    # Missing values at the end give series a few lengths, which share their programs.
    whole = np.append(y, np.full(max(256, 1 << (len(y) - 1).bit_length()) - len(y), np.nan))
    sampling = {"num_warmup": 150, "num_samples": 100, "num_chains": 1, "progress_bar": False}
    fits = (fit(y[:known], prior, resolution=0, **sampling) for prior in priors(known))
    each = [held_out(result, whole, num_draws=8) for result in fits]
    return (logsumexp([s.sum() for s in each]) - np.log(len(each))) / each[0].count()


def study(options):
    if options.data is None:
        print("Skipped persistence: it needs --data.")
        return
    first, *others = RIVALS
    header("Series", "n", first, *(f"{name}, less that" for name in others))
    for data_set in "ion_channel", "marked":
        usable = [x for x in cases(options.data, data_set) if x[1].y.ndim == 1]
        for name, case in usable[: 1 if options.quick else None]:
            if len(y := case.y.to_numpy(float)[:LONGEST]) >= SHORTEST:
                base, *rest = (score(y, priors) for priors in RIVALS.values())
                show(name, len(y), f"{base:.3f}", *(f"{own - base:+.3f}" for own in rest))
