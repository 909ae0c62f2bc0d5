"""Run ASCAT (Debian's r-other-ascat) as a peer."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

GAMMAS = (0.35, 0.45, 0.55, 0.7, 0.85, 1.0)
# The genotypes stand in for the normal's fractions, so it knows what we know.
_SCRIPT = """
suppressMessages(library(ASCAT))
data <- ascat.loadData("logr.tsv", "baf.tsv", "normal_logr.tsv", "genotype.tsv", chrs = 1:22)
data <- ascat.aspcf(data, seed = 1, out.dir = NA)
for (gamma in c(GAMMAS)) {
  fit <- ascat.runAscat(data, gamma = gamma)
  if (is.null(fit$segments)) next
  found <- data.frame(gamma, fit$segments[c("chr", "endpos", "nMajor", "nMinor")])
  write.table(found, "out.tsv", sep = "\\t", append = TRUE, col.names = FALSE)
}
"""


def available():
    """Whether R and ASCAT are installed."""
    probe = ["Rscript", "-e", "library(ASCAT)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def run_ascat(table):
    """Return each ``gamma`` that has a solution, with its segments."""
    columns = {"logr": table["log2"], "baf": table["baf"], "genotype": table["genotype"]}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, values in {**columns, "normal_logr": 0.0}.items():
            own = table[["chrom", "position"]].assign(tumour=values)
            own.rename(index="SNP{}".format).to_csv(folder / f"{stem}.tsv", sep="\t")
        (folder / "run.R").write_text(_SCRIPT.replace("GAMMAS", ", ".join(map(str, GAMMAS))))
        (folder / "out.tsv").touch()
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"ASCAT failed: {done.stderr}")
        names = ["row", "gamma", "chrom", "end", "major", "minor"]
        found = pd.read_csv(folder / "out.tsv", sep="\t", names=names)
    return dict(iter(found.groupby("gamma")))
