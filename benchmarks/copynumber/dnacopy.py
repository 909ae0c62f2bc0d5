"""Run DNAcopy (Debian's r-bioc-dnacopy) as a peer."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

_SCRIPT = """
suppressMessages(library(DNAcopy))
set.seed(1)
probes <- read.delim("probes.tsv", colClasses = c("character", "character", "numeric", "numeric"))
segments <- lapply(split(probes, probes$sample), function(one) {
  profile <- suppressWarnings(CNA(one$log2, one$chrom, one$pos, data.type = "logratio"))
  found <- segment(if (SMOOTH) smooth.CNA(profile) else profile, verbose = 0)$output
  found$ID <- one$sample[1]
  found
})
options(scipen = 20)
write.table(do.call(rbind, segments), "out.seg", sep = "\\t", quote = FALSE, row.names = FALSE)
"""


class DNAcopyRun(NamedTuple):
    """The segments in SEG columns, and the wall time of the whole R process."""

    segments: pd.DataFrame
    seconds: float


def available():
    """Whether R and DNAcopy are installed."""
    probe = ["Rscript", "-e", "library(DNAcopy)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def run_dnacopy(table, *, smooth=False):
    """Segment a ``sample chrom pos log2`` table with DNAcopy's defaults.

    ``smooth`` first shrinks single outliers with ``smooth.CNA``.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        probes = table[["sample", "chrom", "pos", "log2"]].dropna()
        probes.to_csv(folder / "probes.tsv", sep="\t", index=False)
        (folder / "run.R").write_text(_SCRIPT.replace("SMOOTH", str(smooth).upper()))
        began = time.perf_counter()
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - began
        if done.returncode:
            raise RuntimeError(f"DNAcopy failed: {done.stderr}")
        segments = pd.read_csv(folder / "out.seg", sep="\t", dtype={"ID": str, "chrom": str})
    return DNAcopyRun(segments, seconds)
