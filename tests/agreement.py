"""Whether two chains sample one posterior."""

import numpy as np

_BATCHES, _BOUND = 20, 4.5


def disagreements(pairs):
    """Return the names whose two sets of draws differ in mean, by how many standard errors."""

    def batches(draws):
        return np.float64(draws).reshape(_BATCHES, len(draws) // _BATCHES, -1).mean(1)

    def distance(first, second):
        error = np.sqrt((first.var(0, ddof=1) + second.var(0, ddof=1)) / _BATCHES)
        return np.max(np.abs(first.mean(0) - second.mean(0)) / (error + 1e-9))

    distances = {name: distance(*map(batches, pair)) for name, pair in pairs.items()}
    return {name: z for name, z in distances.items() if not z < _BOUND}
