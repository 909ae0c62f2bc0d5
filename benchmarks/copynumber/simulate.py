"""Copy-number profiles with known truth."""

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

# Approximate lengths of the human chromosomes 1 to 22 and X, in megabases.
MEGABASES = np.array(
    [248, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133,
     114, 107, 102, 90, 83, 80, 59, 64, 47, 51, 156]
)  # fmt: skip
COPIES = [1, 3, 0.25, 4, 8]
COPY_SHARES = [0.42, 0.42, 0.04, 0.08, 0.04]

_LAGS = np.arange(2000)
# Filters of white noise. Only the first two make what the model assumes.
WAVES = {
    "AR(1) of length 8": np.exp(-_LAGS / 8),
    "AR(1) of length 60": np.exp(-_LAGS / 60),
    "smooth": np.exp(-(((_LAGS - 100) / 15) ** 2) / 2),
    "long memory": (1 + _LAGS) ** -0.7,
}
_WINDOW = 64


def simulate_waves(rng, size, shape, factor):
    """Waves to add to noise of unit variance."""
    weights = WAVES[shape]
    of_the_mean = np.sum(np.convolve(weights, np.full(_WINDOW, 1 / _WINDOW)) ** 2)
    weights = weights * np.sqrt((factor - 1) / _WINDOW / of_the_mean)
    return fftconvolve(rng.normal(size=size + len(weights) - 1), weights, "valid")


def simulate_profile(
    seed,
    num_probes=969_700,
    *,
    name="simulated",
    num_chromosomes=23,
    num_broad=20,
    num_focal=20,
    noise=0.25,
    df=None,
    purity=0.8,
    waves=None,
):
    """One tumour: broad events, then focal loci of 5 to 49 probes, on a neutral genome.

    The defaults give about 100 segments. ``noise`` is the standard deviation, of Student-t noise
    if ``df`` is given. Beside ``sample chrom pos log2``, the table has each probe's true
    ``level``, and the number of its focal ``locus`` (-1 outside any). Loci touch no other event.
    ``waves`` is a shape among ``WAVES``, and the factor by which they multiply the variance of the
    mean of 64 neighbours.
    """
    rng = np.random.default_rng(seed)
    lengths = MEGABASES[:num_chromosomes]
    edges = np.round(np.cumsum([0, *lengths]) / lengths.sum() * num_probes).astype(int)
    chrom = np.repeat(np.arange(num_chromosomes), np.diff(edges))
    level, locus = np.zeros(num_probes), np.full(num_probes, -1)

    def place(size_in, copies):
        for _ in range(10_000):
            where = chrom[rng.integers(num_probes)]
            first, stop = edges[where], edges[where + 1]
            size = size_in(stop - first)
            start = first + rng.integers(max(stop - first - size, 0) + 1)
            if size < stop - first and not level[max(start - 5, 0) : start + size + 5].any():
                level[start : start + size] = np.log2(1 + purity * (copies / 2 - 1))
                return slice(start, start + size)
        raise ValueError("The events do not fit: ask for more probes or fewer events.")

    for _ in range(num_broad):
        place(lambda length: max(int(length * rng.uniform(0.1, 0.5)), 1), rng.choice([1, 3]))
    for number in range(num_focal):
        size = rng.integers(5, 50)
        locus[place(lambda _, size=size: size, rng.choice(COPIES, p=COPY_SHARES))] = number

    if df is None:
        errors = rng.normal(size=num_probes)
    else:
        errors = rng.standard_t(df, num_probes) * np.sqrt(1 - 2 / df)
    if waves:
        errors += simulate_waves(rng, num_probes, *waves)
    spacing = int(lengths.sum() * 1e6 / num_probes)
    return pd.DataFrame(
        {
            "sample": name,
            "chrom": np.array([*map(str, range(1, 23)), "X"])[chrom],
            "pos": (np.arange(num_probes) - edges[chrom] + 1) * spacing,
            "log2": (level + noise * errors).round(4),
            "level": level,
            "locus": locus,
        }
    )
