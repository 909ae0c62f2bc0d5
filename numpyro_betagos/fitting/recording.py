"""What ``fit`` keeps of each chain, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from numpyro_betagos.batching.jobs import Draws

TRACES = ("tau", "num_clusters", "log_density")


class ChainRecord:
    """Every ``thinning``-th draw, all scalar traces, and running moments of the levels.

    The kept draws are written straight into ``samples``, which holds this chain's rows.
    """

    def __init__(self, samples: dict[str, np.ndarray], thinning: int) -> None:
        self.samples, self.thinning = samples, thinning
        self.traces: dict[str, list[np.ndarray]] = {name: [] for name in TRACES}
        self.count = 0
        length = samples["mu"].shape[1] if thinning > 1 else 1
        self.total, self.squares = np.zeros((2, length))
        self.changes = np.zeros(length - 1, np.int64)

    def add(self, draws: Draws) -> None:
        """Take in the next draws."""
        mu = np.take_along_axis(draws.atoms.astype(float), draws.cluster, axis=1)
        number = self.count + 1 + np.arange(len(mu))
        kept = number % self.thinning == 0
        fresh = {"mu": mu, "cluster": draws.cluster, "pairing": draws.labels}
        for name in TRACES:
            fresh[name] = getattr(draws, name)
            self.traces[name].append(fresh[name].copy())
        for name, values in fresh.items():
            self.samples[name][number[kept] // self.thinning - 1] = values[kept]
        if self.thinning > 1:
            self.total += mu.sum(0)
            self.squares += np.einsum("di,di->i", mu, mu)
            self.changes += (draws.cluster[:, 1:] != draws.cluster[:, :-1]).sum(0)
        self.count += len(mu)


def empty_samples(chains: int, draws: int, length: int) -> dict[str, np.ndarray]:
    """Return room for the kept draws."""
    sequences = {"mu": float, "cluster": np.int32, "pairing": np.int32}
    scalars = {"tau": float, "num_clusters": np.int32, "log_density": float}
    return {name: np.empty((chains, draws, length), kind) for name, kind in sequences.items()} | {
        name: np.empty((chains, draws), kind) for name, kind in scalars.items()
    }


def pooled_moments(records: Sequence[ChainRecord]) -> dict[str, np.ndarray]:
    """Return each level's mean and sd, and the probability of each change, over all draws."""
    count = sum(record.count for record in records)
    mean = np.sum([record.total for record in records], axis=0) / count
    square = np.sum([record.squares for record in records], axis=0) / count
    change = np.sum([record.changes for record in records], axis=0) / count
    return {"mean": mean, "sd": np.sqrt(np.maximum(square - mean**2, 0)), "change": change}
