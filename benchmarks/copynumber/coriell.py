"""Clone-level agreement with the known karyotypes of the Coriell cell lines, on the autosomes."""

import pandas as pd

from benchmarks.copynumber import agreement, dnacopy, peers


def score(called, truth):
    """Precision, recall and F1 of signed calls. A call in the wrong direction is wrong twice."""
    right = ((called == truth) & (truth != 0)).sum()
    made, known = (called != 0).sum(), (truth != 0).sum()
    return {"precision": right / made, "recall": right / known, "F1": 2 * right / (made + known)}


def true_signs(probes, data):
    """The known direction of each probe, whose clone is in the ``gene`` column."""
    known = pd.read_csv(data / "coriell_truth.tsv", sep="\t", dtype=str)
    known = known.drop_duplicates(["sample", "chrom", "clone"]).rename(columns={"clone": "gene"})
    truth = probes[["sample", "chrom", "gene"]].merge(known, how="left")["truth"]
    return (truth == "Trisomy").to_numpy(int) - (truth == "Monosomy").to_numpy(int)


def report(call, data, quick):
    table = pd.read_csv(data / "coriell.tsv.gz", sep="\t").rename(columns={"clone": "gene"})
    if quick:
        table = table[table["sample"].isin(table["sample"].unique()[:2])]
    calls = call(table)
    probes = calls.probes.query("chrom != '23'").rename(columns={"start": "pos"})
    truth = true_signs(probes, data)
    scores = {"betagos call": score(probes["call"].map(peers.SIGNS).to_numpy(), truth)}
    if dnacopy.available():
        theirs = peers.dnacopy_calls(probes)
        scores |= {name: score(called, truth) for name, called in theirs.items()}
    counts = f"{len(truth):,} autosomal clones, {(truth != 0).sum()} of them altered"
    print(f"\nCoriell: {len(calls.samples)} cell lines, {counts}")
    print(pd.DataFrame(scores).T.round(3).to_string())
    agreement.show("coriell", calls)
