"""Simulated tumours with two alleles: arrays, or reads with a matched normal."""

import numpy as np
import pandas as pd

# (major, minor) and how common each is, before and after a doubling of the genome.
_DIPLOID = {(1, 1): 0.55, (1, 0): 0.2, (2, 1): 0.13, (2, 0): 0.07, (2, 2): 0.02, (3, 1): 0.03}
_DOUBLED = {(2, 2): 0.3, (2, 1): 0.25, (2, 0): 0.17, (1, 1): 0.08, (3, 2): 0.08, (3, 1): 0.06}
_DOUBLED |= {(3, 0): 0.03, (4, 2): 0.03}
_CHROMOSOMES, _HETEROZYGOUS, _SUBCLONAL = 22, 0.3, 0.08


def simulate(seed, size=20_000, *, purity=None, reads=False):
    """Return a table for ``call``, each probe's copies, and the purity and the ploidy.

    There are about 70 segments, of which some are subclonal. Each has a bias of its own. An array
    compresses ratios by 0.5 to 1, and imbalances by 0.9 to 1.
    """
    rng = np.random.default_rng(seed)
    purity = rng.uniform(0.25, 0.95) if purity is None else purity
    states = _DOUBLED if rng.random() < 0.35 else _DIPLOID
    chrom = np.arange(size) * _CHROMOSOMES // size + 1
    segment = np.cumsum((np.diff(chrom, prepend=1) > 0) | (rng.random(size) < 48 / size))
    count = segment[-1] + 1
    pairs = rng.choice(list(states), count, p=list(states.values())).astype(float)
    pairs[:, 0] += (rng.random(count) < _SUBCLONAL) * rng.uniform(0.25, 0.75, count)
    major, minor = pairs[segment].T
    signal = purity * (major + minor) + 2 * (1 - purity)
    level = np.log2(signal / signal.mean()) + rng.normal(0, 0.01, count)[segment]
    genotype = rng.choice(
        [0, 0.5, 1], size, p=np.array([0.5, 0, 0.5]) + _HETEROZYGOUS * np.array([-0.5, 1, -0.5])
    )
    imbalance = rng.choice([-0.5, 0.5], size) * purity * (major - minor) / signal
    table = pd.DataFrame({"chrom": chrom, "pos": 1000 * np.arange(1, size + 1)})
    if reads:
        depth = rng.gamma(6, 10, size)
        for name, mean, fraction in [
            ("normal", depth, genotype),
            ("tumour", depth * 2**level, np.where(genotype == 0.5, 0.5 + imbalance, genotype)),
        ]:
            total = rng.poisson(mean)
            alt = rng.binomial(total, fraction.clip(0.002, 0.998))
            table[f"{name}_ref_count"], table[f"{name}_alt_count"] = total - alt, alt
    else:
        both = 0.5 + rng.uniform(0.9, 1) * imbalance + 0.03 * rng.standard_t(8, size)
        one = genotype + 0.012 * rng.standard_t(8, size)
        table["log2"] = rng.uniform(0.5, 1) * level + 0.2 * rng.standard_t(8, size)
        table["baf"], table["genotype"] = np.where(genotype == 0.5, both, one).clip(0, 1), genotype
    return table, pd.DataFrame({"major": major, "minor": minor}), purity, (major + minor).mean()
