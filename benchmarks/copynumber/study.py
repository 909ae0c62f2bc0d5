"""Coverage, false discoveries and detection on simulated tumours."""

import numpy as np
import pandas as pd

from benchmarks.copynumber import dnacopy, peers
from benchmarks.copynumber.simulate import simulate_profile

NOISES = {
    "Normal, sd 0.2": {"noise": 0.2},
    "Normal, sd 0.4": {"noise": 0.4},
    "t(4), sd 0.3": {"noise": 0.3, "df": 4},
}
TILE = 10


def true_means(intervals, table, values):
    """The mean of ``values`` over the probes of ``table`` in each interval."""
    running = np.concatenate([[0], np.cumsum(values)])
    index = pd.MultiIndex.from_frame(table[["sample", "chrom", "pos"]])
    first, last = (
        index.get_indexer(pd.MultiIndex.from_frame(intervals[["sample", "chrom", side]]))
        for side in ("start", "end")
    )
    return (running[last + 1] - running[first]) / (last + 1 - first)


def coverage(intervals, truth):
    """The share of credible intervals that hold the truth."""
    return np.mean((intervals["lower"] <= truth) & (truth <= intervals["upper"]))


def false_discoveries(intervals, table, limit):
    """How many intervals have q at most ``limit``, and how many of those are not so altered."""
    found = intervals[intervals["q_value"] <= limit]
    lost, gained = (true_means(found, table, sign * table["level"] > 0) for sign in (-1, 1))
    share = np.where(found["p_gain"] > found["p_loss"], gained, lost)
    return len(found), int((share <= 0.5).sum())


def detection(table, called):
    """The paper's score: the share of loci with at least 80% of their probes called rightly."""
    loci = table.assign(right=called == np.sign(table["level"])).query("locus >= 0")
    return (loci.groupby(["sample", "locus"])["right"].mean() >= 0.8).mean()


def measure(call, table):
    """Every figure of the study for one cohort, whose rows are sorted as the caller sorts them."""
    one = table[table["sample"] == table["sample"].iloc[0]]
    tiles = one.groupby(["chrom", one.index // TILE])["pos"].agg(start="min", end="max")
    data = table[["sample", "chrom", "pos", "log2"]]
    calls = call(data, regions=tiles.reset_index("chrom"), sex="female", reference_sex="female")
    level = table["level"]
    figures = {
        "95% coverage, probes": coverage(calls.probes, level),
        "95% coverage, altered probes": coverage(calls.probes[level != 0], level[level != 0]),
        "95% coverage, segments": coverage(
            calls.segments, true_means(calls.segments, table, level)
        ),
    }
    for name, intervals in {"runs": calls.runs, f"{TILE}-probe regions": calls.regions}.items():
        for limit in (0.05, 0.1):
            found, false = false_discoveries(intervals, table, limit)
            figures[f"FDR at q <= {limit}, {name}"] = f"{false / max(found, 1):.3f} of {found}"
    methods = {
        "betagos call": calls.probes["call"].map(peers.SIGNS),
        "3-state HMM": peers.hmm_calls(table),
    }
    if dnacopy.available():
        methods |= peers.dnacopy_calls(table)
    figures |= {f"detection, {name}": detection(table, called) for name, called in methods.items()}
    for name, called in methods.items():
        figures[f"neutral probes called, {name}"] = f"{np.mean(called[level == 0] != 0):.4f}"
    return {name: v if isinstance(v, str) else f"{v:.3f}" for name, v in figures.items()}


def report(call, quick):
    tumours, probes = 1 if quick else 10, 10_000
    columns = {}
    for number, (name, noise) in enumerate(NOISES.items()):
        cohort = [
            simulate_profile([number, seed], probes, name=f"T{seed}", num_broad=8, **noise)
            for seed in range(tumours)
        ]
        columns[name] = measure(call, pd.concat(cohort, ignore_index=True))
    print(f"\nSimulated: {tumours} tumours of {probes:,} probes and 20 focal loci in each column")
    print(pd.DataFrame(columns).to_string())
