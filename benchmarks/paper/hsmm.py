"""The paper's own comparator, a hidden semi-Markov model, as the R package mhsmm fits it."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

# It gets what the tuned HMM gets: the number of states, and a start from k-means.
_SCRIPT = """
suppressMessages(library(mhsmm))
set.seed({seed})
decode <- function(y, k = {states}) {{
  groups <- kmeans(y, k, nstart = 50)
  noise <- rep(groups$tot.withinss / length(y), k)
  start <- hsmmspec(
    rep(1 / k, k), (1 - diag(k)) / (k - 1), list(mu = c(groups$centers), sigma = noise),
    list(shape = rep(2, k), scale = rep(5, k), type = "gamma"), dens.emission = dnorm.hsmm
  )
  fitted <- try(hsmmfit(y, start, mstep = mstep.norm, M = 200, maxit = 100), silent = TRUE)
  if (inherits(fitted, "try-error")) groups$cluster else fitted$yhat
}}
paths <- t(apply(as.matrix(read.table("y.txt")), 1, decode))
write.table(paths - 1, "paths.txt", row.names = FALSE, col.names = FALSE)
"""


def is_installed():
    probe = ["Rscript", "-e", "library(mhsmm)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def fit_hsmm(y, states, seed):
    """The likeliest path of each row of `y`, with Gamma durations; or its start, if EM fails."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "y.txt", y)
        (folder / "run.R").write_text(_SCRIPT.format(seed=seed, states=states))
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"mhsmm failed: {done.stderr}")
        paths = np.loadtxt(folder / "paths.txt", int, ndmin=2)
    return {"partition": paths, "clusters": np.array([len(set(path)) for path in paths])}
