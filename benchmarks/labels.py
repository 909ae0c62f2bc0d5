"""Label error of the copy-number segments, on regions that genomic scientists labelled."""

import argparse
import functools
import itertools
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.copynumber import agreement, dnacopy, peers
from numpyro_betagos import copynumber
from numpyro_betagos.copynumber.calling.point_segments import Tolerance
from numpyro_betagos.copynumber.sampling import model

GRID = [Tolerance(*pair) for pair in itertools.product((3, 4, 5, 7, 10), (0, 0.3, 0.7))]
# The peer needs more simplifying than the model does, so its grid is the wider.
PEER_GRID = [
    peers.TOLERANCE._replace(penalty=penalty, step=step)
    for penalty in (4, 8, 12, 16, 24, 32)
    for step in (0, 0.3, 0.5, 0.7, 1, 1.2, 1.5)
]
FOLDS = 5
KEY = ["sample", "chrom"]


def read(path):
    table = pd.read_csv(path, sep="\t", dtype=dict.fromkeys([*KEY, "ID"], str))
    return named(table)


def named(table):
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


def errors(table, labels):
    """Score a table of segments. A breakpoint lies midway between two of them."""
    groups = table.sort_values("start").groupby(KEY)
    breakpoints = {k: (g["end"].to_numpy()[:-1] + g["start"].to_numpy()[1:]) / 2 for k, g in groups}
    return mistakes(breakpoints, labels)


def show(name, table, labels):
    extra, missed = errors(table, labels).sum(1)
    error = (extra + missed) / len(labels)
    print(f"{name}: {error:.1%} ({extra} false positives, {missed} false negatives)", flush=True)


def simplified(table, probes, tolerance):
    """Merge a peer's segments by the rule that merges ours."""
    segments_of, rows = dict(list(table.groupby(KEY))), []
    for key, own in probes.groupby(KEY):
        found, position = segments_of[key].sort_values("start"), own["pos"].to_numpy()
        given = found["num.mark"].to_numpy(), found["seg.mean"].to_numpy()
        edges = peers.simplified_edges(*given, own["log2"].to_numpy(), tolerance)
        rows += [(*key, position[a], position[b - 1]) for a, b in itertools.pairwise(edges)]
    return pd.DataFrame(rows, columns=[*KEY, "start", "end"])


def cross_validate(name, segment, grid, labels):
    """Choose the segments' tolerance on four fifths of the profiles, and score it on the rest."""
    wrong = np.array([errors(segment(tolerance), labels).any(0) for tolerance in grid])
    table = pd.Series(wrong.mean(1), pd.MultiIndex.from_tuples([t[:2] for t in grid])).unstack()
    print(f"{name}, by penalty (rows) and step:\n{table.to_string(float_format='{:.1%}'.format)}")
    sample, names = pd.factorize(labels["sample"])
    rates = []
    for seed in range(20):
        fold = np.random.default_rng(seed).permutation(len(names))[sample] % FOLDS
        chosen = np.array([wrong[:, fold != k].sum(1).argmin() for k in range(FOLDS)])
        rates.append(wrong[chosen[fold], np.arange(len(labels))].mean())
    print(f"Cross-validated over profiles, {FOLDS} folds, 20 splits: {np.mean(rates):.1%}")


def sampling_once():
    """Let the calls that differ only in their tolerance share their draws."""
    sample, known = model.sample_profiles, {}

    def remembered(profiles, settings, progress=None):
        key = settings, *(profile.name for profile in profiles)
        if key not in known:
            known[key] = sample(profiles, settings)
        return known[key]

    return mock.patch.object(model, "sample_profiles", remembered)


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
    call = functools.partial(copynumber.call, progress=False)
    theirs = {"DNAcopy": read(folder / "dnacopy.seg")}
    if dnacopy.available():
        theirs["DNAcopy, smoothed"] = named(dnacopy.run_dnacopy(probes, smooth=True).segments)
    show("Penalised least squares", read(folder / "pelt.seg"), labels)
    for name, peer in theirs.items():
        show(name, peer, labels)
        simpler = simplified(peer, probes, peers.TOLERANCE)
        show(f"{name}, simplified", simpler, labels)

    def ours(tolerance):
        return call(probes, segment_penalty=tolerance.penalty, segment_step=tolerance.step).segments

    with sampling_once():
        if args.only != "paper":
            calls = call(probes)
            show("betagos call", calls.segments, labels)
            show("betagos call, not simplified", ours(Tolerance(0, 0)), labels)
            agreement.show("labelled", calls)
        if args.only in (None, "cross-validation"):
            for name, peer in theirs.items():
                cross_validate(name, functools.partial(simplified, peer, probes), PEER_GRID, labels)
            cross_validate("betagos call", ours, GRID, labels)
    if args.only in (None, "paper"):
        show("betagos call, the paper's settings", call(probes, paper=True).segments, labels)


if __name__ == "__main__":
    main()
