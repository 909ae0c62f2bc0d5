"""Label error of the copy-number segments, on regions that genomic scientists labelled."""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from numpyro_betagos import copynumber
from numpyro_betagos.copynumber import model, segments

PENALTIES = (4, 8, 12, 16, 24, 32)
STEPS = (0.0, 0.3, 0.5, 0.7, 1.0, 1.5)
FOLDS = 5
KEY = ["sample", "chrom"]


def read(path):
    table = pd.read_csv(path, sep="\t", dtype=dict.fromkeys([*KEY, "ID"], str))
    return table.rename(columns={"ID": "sample", "loc.start": "start", "loc.end": "end"})


def mistakes(breakpoints, labels):
    """For each label, whether its region has too many breakpoints, and whether too few."""
    found = np.array(
        [
            np.sum((breakpoints[sample, chrom] >= low) & (breakpoints[sample, chrom] <= high))
            for sample, chrom, low, high in labels[[*KEY, "min", "max"]].itertuples(index=False)
        ]
    )
    return np.stack([found > labels["breakpoints"], found < labels["breakpoints"]])


def show(name, table, labels):
    """Score a table of segments. A breakpoint lies midway between two of them."""
    groups = table.sort_values("start").groupby(KEY)
    breakpoints = {k: (g["end"].to_numpy()[:-1] + g["start"].to_numpy()[1:]) / 2 for k, g in groups}
    extra, missed = mistakes(breakpoints, labels).sum(1)
    error = (extra + missed) / len(labels)
    print(f"{name}: {error:.1%} ({extra} false positives, {missed} false negatives)", flush=True)


def cross_validate(probes, labels):
    """Choose the segments' tolerance on four fifths of the profiles, and score it on the rest."""
    profiles = [
        model.Profile(name, {c: (g["log2"].to_numpy(), None) for c, g in rows.groupby("chrom")})
        for name, rows in probes.groupby("sample")
    ]
    fits = model.sample_profiles(profiles, model.ModelSettings())
    medians = {
        (profile.name, chrom): (*segments.median_levels(draws), draws.traces["tau"].mean())
        for profile, fit in zip(profiles, fits, strict=True)
        for chrom, draws in fit.items()
    }
    position = {key: rows["pos"].to_numpy() for key, rows in probes.groupby(KEY)}

    def breakpoints(key, tolerance):
        edges = segments.simplify(*medians[key], tolerance)[1:-1]
        return (position[key][edges - 1] + position[key][edges]) / 2

    grid = list(itertools.starmap(segments.Tolerance, itertools.product(PENALTIES, STEPS)))
    wrong = np.array(
        [mistakes({k: breakpoints(k, t) for k in medians}, labels).any(0) for t in grid]
    )
    print("Error by penalty (rows) and step (columns):")
    table = pd.DataFrame(wrong.mean(1).reshape(len(PENALTIES), -1), PENALTIES, STEPS)
    print(table.to_string(float_format="{:.1%}".format))
    sample, names = pd.factorize(labels["sample"])
    errors = []
    for seed in range(20):
        fold = np.random.default_rng(seed).permutation(len(names))[sample] % FOLDS
        chosen = np.array([wrong[:, fold != k].sum(1).argmin() for k in range(FOLDS)])
        errors.append(wrong[chosen[fold], np.arange(len(labels))].mean())
    print(f"Cross-validated over profiles, {FOLDS} folds, 20 splits: {np.mean(errors):.1%}")


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.labels", description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--quick", action="store_true", help="only the shortest profiles")
    parser.add_argument("--only", choices=["default", "paper", "cross-validation"])
    args = parser.parse_args(argv)
    if args.data is None:
        print("Skipped the label error: it needs --data.")
        return
    folder = args.data / "labelled"
    probes, labels = read(folder / "profiles.tsv.gz"), read(folder / "labels.tsv")
    if args.quick:
        probes = probes[probes.groupby("sample")["pos"].transform("size") < 1000]
        labels = labels[labels["sample"].isin(probes["sample"])]
    print(f"Label error on {len(labels)} labels")
    show("DNAcopy", read(folder / "dnacopy.seg"), labels)
    show("Penalised least squares", read(folder / "pelt.seg"), labels)
    for name in ("default", "paper"):
        if args.only in (None, name):
            calls = copynumber.call(probes, paper=name == "paper", progress=False)
            show(f"Beta-GOS, {name} settings", calls.segments, labels)
    if args.only in (None, "cross-validation"):
        cross_validate(probes, labels)


if __name__ == "__main__":
    main()
