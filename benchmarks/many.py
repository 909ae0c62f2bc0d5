"""Many data sets: the command's memory as a cohort grows, and a loop over one model."""

import argparse
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

from benchmarks import measure
from benchmarks.copynumber.simulate import simulate_profile
from benchmarks.kernel import model
from numpyro_betagos import BetaGOSGibbs, CompiledMCMC


def cohort(sizes, options):
    """Each sample is a file of 20,000 bins, with a weight, a depth and a gene for every two."""
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(0)
        files = [folder / f"tumour{k}.tsv" for k in range(max(sizes))]
        for seed, path in enumerate(files):
            bins = simulate_profile(seed, 20_000)[["chrom", "pos", "log2"]]
            weight, depth = rng.uniform(0.5, 1, (2, len(bins))).round(3)
            genes = [f"gene{k // 2}" for k in range(len(bins))]
            bins = bins.assign(weight=weight, depth=100 * depth, gene=genes)
            bins.to_csv(path, sep="\t", index=False)
        measure.betagos(folder, folder, "call", files[0], *options)  # fills the cache
        few, many = (measure.betagos(folder, folder, "call", *files[:n], *options) for n in sizes)
    detail = (
        f"{many.gibibytes:.3f} against {few.gibibytes:.3f} GiB, "
        f"in {many.seconds:.0f} and {few.seconds:.0f} s"
    )
    name = f"Peak memory of betagos call, {sizes[1]} / {sizes[0]} samples"
    measure.report(name, many.gibibytes / few.gibibytes, detail)


def loop(name, mcmc, count):
    """Return the median time of the runs after the first."""
    seconds, maps = [], []
    for seed in range(count):
        began = time.perf_counter()
        mcmc.run(jax.random.key(seed), np.float32(measure.states(200, seed)[0]))
        jax.block_until_ready(mcmc.get_samples())
        seconds.append(time.perf_counter() - began)
        listed = Path("/proc/self/maps")
        maps.append(len(listed.read_text().splitlines()) if listed.exists() else 0)
    print(
        f"{name}: {seconds[0]:.1f} s for the first of {count} data sets; memory maps grow by "
        f"{(maps[-1] - maps[0]) / (count - 1):.0f} for each further one"
    )
    return np.median(seconds[1:])


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.many", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the data sets")
    parser.add_argument("--only", choices=["cohort", "loop"])
    args, options = parser.parse_known_args(argv)  # The rest are options of betagos call.
    if args.only != "loop":
        options = ["--num-warmup=10", "--num-samples=30", *options]  # Short chains save time.
        cohort((2, 20) if args.quick else (20, 200), options)
    if args.only != "cohort":
        lengths = {"num_warmup": 500, "num_samples": 500}
        once = CompiledMCMC(BetaGOSGibbs(NUTS(model)), **lengths)
        usual = MCMC(BetaGOSGibbs(NUTS(model)), **lengths, progress_bar=False, jit_model_args=True)
        ours = loop("CompiledMCMC", once, 10 if args.quick else 100)
        theirs = loop("MCMC", usual, 3)
        detail = f"{theirs:.1f} against {ours:.2f} s for each further data set"
        measure.report("MCMC / CompiledMCMC", theirs / ours, detail)


if __name__ == "__main__":
    main()
