"""Coverage and false discoveries under waves, on tumours and on genomes with no change."""

import itertools

import pandas as pd

from benchmarks.copynumber import dnacopy, peers, study
from benchmarks.copynumber.simulate import WAVES, simulate_profile

FACTORS = (2, 5)
PROBES = 10_000
SEXES = {"sex": "female", "reference_sex": "female"}
COLUMNS = ["sample", "chrom", "pos", "log2"]


def measure(call, tumours, flat):
    calls, quiet = call(tumours[COLUMNS], **SEXES), call(flat[COLUMNS], **SEXES)
    level = tumours["level"]
    found, false = study.false_discoveries(calls.runs, tumours, 0.05)
    means = study.true_means(calls.segments, tumours, level)
    figures = {
        "probes": study.coverage(calls.probes, level),
        "altered": study.coverage(calls.probes[level != 0], level[level != 0]),
        "segments": study.coverage(calls.segments, means),
        "flat": study.coverage(quiet.probes, 0),
        "FDR": false / max(found, 1),
        "loci": study.detection(tumours, calls.probes["call"].map(peers.SIGNS)),
        "flat with a run": quiet.runs.query("q_value <= 0.05")["sample"].nunique(),
    }
    if dnacopy.available():
        for name, called in peers.dnacopy_calls(flat).items():
            figures[name] = flat["sample"][called != 0].nunique()
    return figures


def report(call, quick):
    count, rows = 1 if quick else 10, {}
    settings = list(itertools.product(WAVES, FACTORS))
    for number, waves in enumerate(settings[:1] if quick else settings):
        cohorts = [
            pd.concat(
                [
                    simulate_profile([number, kind, k], PROBES, name=f"T{k}", waves=waves, **events)
                    for k in range(count)
                ],
                ignore_index=True,
            )
            for kind, events in enumerate([{"num_broad": 8}, {"num_broad": 0, "num_focal": 0}])
        ]
        rows[waves] = measure(call, *cohorts)
    print(f"\nWaves: {count} tumours and {count} flat genomes of {PROBES:,} probes in each row")
    print("The first four columns are the coverage of 95% intervals.")
    print("Those of DNAcopy count the flat genomes with a call.")
    print(pd.DataFrame(rows).T.round(3).to_string())
