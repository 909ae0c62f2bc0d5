"""Small tumours with two alleles."""

import numpy as np
import pandas as pd

# For each chromosome, its segments' major and minor copies and their probes.
WHOLE = {
    str(k + 1): [(*pair, 200)] for k, pair in enumerate([(1, 1)] * 4 + [(1, 0), (2, 0), (2, 1)] * 2)
}


def tumour(genome=WHOLE, purity=0.6, *, noise=0.0, seed=0, person=0, germline=()):
    """An array with genotypes. The chromosomes of ``germline`` have one copy in normal cells."""
    rng, parts = np.random.default_rng(seed), []
    for chrom, runs in genome.items():
        major, minor = np.repeat(np.array(runs)[:, :2], [run[2] for run in runs], axis=0).T
        place = {"chrom": chrom, "pos": 10_000 * np.arange(1, len(major) + 1)}
        parts.append(pd.DataFrame(place | {"major": major, "minor": minor}))
    table = pd.concat(parts, ignore_index=True)
    major, minor, is_single = table.pop("major"), table.pop("minor"), table["chrom"].isin(germline)
    signal = purity * (major + minor) + (2 - is_single) * (1 - purity)
    genotype = np.random.default_rng(person).choice([0, 0.5, 1], len(table), p=[0.3, 0.4, 0.3])
    genotype = np.where(is_single, genotype.round(), genotype)
    both = 0.5 + rng.choice([-0.5, 0.5], len(table)) * purity * (major - minor) / signal
    baf = np.where(genotype == 0.5, rng.normal(both, 0.03), rng.normal(genotype, 0.01)).clip(0, 1)
    log2 = rng.normal(np.log2(signal / 2), noise)
    return table.assign(log2=log2.round(4), baf=baf.round(3), genotype=genotype)


def pairs(calls):
    """Each segment's chromosome, major and minor copies."""
    return list(calls.segments[["chrom", "major", "minor"]].itertuples(index=False, name=None))


def true_pairs(genome=WHOLE):
    return [(chrom, *run[:2]) for chrom, runs in genome.items() for run in runs]
