"""``betagos call`` on a whole simulated genome, beside DNAcopy, with what each found."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import measure
from benchmarks.copynumber import dnacopy
from benchmarks.copynumber.peers import SIGNS, signs
from benchmarks.copynumber.simulate import simulate_profile
from benchmarks.copynumber.study import detection


def describe(name, table, num_segments, called):
    neutral = np.mean(called[table["level"] == 0] != 0)
    print(
        f"{name}: {num_segments} segments, {detection(table, called):.0%} of the focal loci "
        f"detected, {neutral:.3%} of the neutral probes called"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.genome", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a fiftieth of the probes")
    table = simulate_profile(0, 19_394 if parser.parse_args(argv).quick else 969_700)
    changes = (table["level"].diff() != 0) | (table["chrom"] != table["chrom"].shift())
    print(f"A genome of {len(table):,} probes in {changes.sum()} segments, on {measure.device()}")
    with tempfile.TemporaryDirectory() as name:
        source, output = Path(name, "genome.tsv"), Path(name, "out")
        table[["sample", "chrom", "pos", "log2"]].to_csv(source, sep="\t", index=False)
        ours = measure.betagos(Path(name), name, "call", source)
        probes, segments, diagnostics = (
            pd.read_csv(output / file, sep="\t", dtype={"chrom": str})
            for file in ("probes.tsv.gz", "segments.seg", "diagnostics.tsv")
        )
    print(f"betagos call, with an empty cache: {ours.seconds:.0f} s and {ours.gibibytes:.2f} GiB")
    print(
        f"Worst chromosome: R-hat {diagnostics['rhat_noise'].max():.3f} for the noise and "
        f"{diagnostics['rhat_log_density'].max():.3f} for the log density, noise ESS "
        f"{diagnostics['ess_noise'].min():.0f}, {diagnostics['disputed'].max():.3%} disputed"
    )
    describe("betagos call", table, len(segments), probes["call"].map(SIGNS))
    if not dnacopy.available():
        print("Skipped DNAcopy: install R and DNAcopy (Debian's r-bioc-dnacopy).")
        return
    peer = dnacopy.run_dnacopy(table)
    rows = peer.segments.sort_values(["chrom", "loc.start"], key=_genome_order)
    level = np.repeat(rows["seg.mean"].to_numpy(), rows["num.mark"])
    describe("DNAcopy", table, len(rows), signs(level))
    detail = f"{ours.seconds:.0f} against {peer.seconds:.1f} s, both from file to file"
    measure.report("betagos call / DNAcopy", ours.seconds / peer.seconds, detail)


def _genome_order(column):
    return pd.to_numeric(column.replace("X", "23"))


if __name__ == "__main__":
    main()
