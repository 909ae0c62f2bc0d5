"""Run the cells of the study, and write its tables and figures."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.paper import figures, hsmm, report
from benchmarks.paper.design import CELLS, HSMM, TUNED_HMM


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="20 replicates")
    add("--replicates", type=int, default=1_000, help="data sets in each cell (default: 1,000)")
    add("--tables", type=int, nargs="+", choices=(1, 2, 3), default=(1, 2, 3))
    add("--warmup", type=int, default=60, help="discarded iterations (default: 60)")
    add("--draws", type=int, default=40, help="later iterations (default: 40)")
    add("--from-truth", action="store_true", help="start at the true clusters, to check mixing")
    add("--seed", type=int, default=0)
    add("--output", type=Path, default=Path("benchmarks/output/paper"), help="folder for results")
    add("--resume", action="store_true", help="reuse the cells that the folder already holds")
    options = parser.parse_args(argv)
    options.replicates = 20 if options.quick else options.replicates
    if options.replicates < 2 or options.draws < 1 or min(options.warmup, options.seed) < 0:
        parser.error("use at least 2 replicates and 1 draw, and no negative number")

    (options.output / "cells").mkdir(parents=True, exist_ok=True)
    cells = [cell for cell in CELLS if cell.table in options.tables]
    if 3 in options.tables and not hsmm.is_installed():
        print("R or its package mhsmm is missing, so the HSMM is left out.", file=sys.stderr)
        cells = [cell for cell in cells if cell.method != HSMM]
    results = [(cell, _run(cell, options)) for cell in cells]
    text = report.tables(results)
    (options.output / "tables.md").write_text(text, encoding="utf-8")
    if 2 in options.tables:
        figures.cluster_histograms(results).savefig(options.output / "paper-clusters.png", dpi=90)
    if 3 in options.tables:
        figure = figures.segmentations(results, options.seed)
        figure.savefig(options.output / "paper-segmentations.png", dpi=90)
    print(f"{text}\nWrote the tables and figures to {options.output}")


def _run(cell, options):
    simulated, start = cell.simulate(options.replicates, options.seed), time.process_time()
    settings = [CELLS.index(cell), options.replicates, options.seed]
    settings += [] if cell.is_hmm else [options.warmup, options.draws, int(options.from_truth)]
    path = options.output / "cells" / f"{'-'.join(map(str, settings))}.npz"
    if not (options.resume and path.exists()):
        partial = path.with_suffix(".part.npz")
        np.savez_compressed(partial, **_fit(cell, simulated, options))
        partial.replace(path)
    with np.load(path) as fits:
        scores = report.scored(cell, simulated, dict(fits))
    seconds = time.process_time() - start
    note = f"accuracy {scores['accuracy'].mean():.3f}, {seconds:.0f} CPU seconds"
    print(f"{cell.scenario}, fitted by {cell.method}: {note}", file=sys.stderr)
    return scores


def _fit(cell, simulated, options):
    if cell.method == HSMM:
        return hsmm.fit_hsmm(simulated.y, 4, options.seed)
    if cell.is_hmm:
        from benchmarks.paper.hmm import fit_hmm

        states = int(cell.method.split()[1])
        return fit_hmm(simulated.y, states, options.seed, tuned=cell.method == TUNED_HMM)
    from benchmarks.paper.sampling import fit_cell

    lengths = options.warmup, options.draws
    return fit_cell(cell, simulated, *lengths, seed=options.seed, from_truth=options.from_truth)
