"""Whether segments cover every confident run of calls. Other parts show it for their own data."""

import numpy as np
import pandas as pd

from numpyro_betagos import copynumber

FILES = {
    "formats/cnvkit_amplicon.cnr": None,
    "formats/cnvkit_exome.cnr.gz": None,
    "formats/gatk_copy_ratios.tsv": None,
    "formats/cghcall_Wilting.txt": None,
    "formats/igv_snp_array.cn": "copy-number",
}


def uncovered(calls):
    """The runs with q <= 0.05, and for each whether a segment of another call overlaps it."""
    runs = calls.runs.query("q_value <= 0.05")
    pairs = runs.reset_index(names="run").merge(calls.segments, on=["sample", "chrom"])
    pairs = pairs.query("start_y <= end_x and start_x <= end_y")
    agree = (pairs["call_x"] == pairs["call_y"]).groupby(pairs["run"]).all()
    return ~agree.reindex(runs.index, fill_value=False)


def show(name, calls):
    missed = uncovered(calls)
    print(f"{name}: {missed.sum()} of {len(missed):,} runs with q <= 0.05 lack their segments")


def report(call, data, quick):
    print("\nSegments and runs of calls")
    for name, scale in list(FILES.items())[: 1 if quick else None]:
        show(name, call(copynumber.read_profiles(data / name, scale=scale)))
    log2 = pd.read_csv(data / "gbm29_chr7.csv").iloc[:, -1]
    table = pd.DataFrame({"chrom": "7", "pos": 1 + np.arange(len(log2)), "log2": log2})
    show("gbm29_chr7.csv", call(table))
