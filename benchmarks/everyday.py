"""The commands on everyday inputs, from file to file, each beside its peer."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import measure
from benchmarks.copynumber import dnacopy
from benchmarks.copynumber.simulate import simulate_profile
from numpyro_betagos.copynumber import read_profiles

IMPORTS = [sys.executable, "-c", "import jax, pandas, matplotlib.pyplot"]


def compare(name, ours, theirs, repeats):
    """They take turns, so that drift affects both alike. The medians are compared."""
    slow, quick = np.median([(ours(), theirs()) for _ in range(repeats)], axis=0)
    measure.report(name, slow / quick, f"{slow:.1f} against {quick:.2f} s")


def profiles(folder, data, repeats):
    first, second = folder / "first.tsv", folder / "second.tsv"
    if data:
        first, second = Path(data, "formats", "cnvkit_exome.cnr.gz"), folder / "second.cnr"
        bins = pd.read_csv(first, sep="\t")
        bins[np.arange(len(bins)) % 4 > 0].to_csv(second, sep="\t", index=False)
    else:
        for path, size in ((first, 19_000), (second, 14_000)):
            simulate_profile(0, size).iloc[:, :4].to_csv(path, sep="\t", index=False)

    def call(name, path, cache):
        table = read_profiles(path).rename(columns={"start": "pos"})
        compare(
            f"betagos call / DNAcopy, {len(table):,} bins, {name}",
            lambda: measure.betagos(folder, cache(), "call", path).seconds,
            lambda: dnacopy.run_dnacopy(table).seconds,
            repeats,
        )

    caches = []
    call("empty cache", first, lambda: caches.append(tempfile.mkdtemp(dir=folder)) or caches[-1])
    call("filled cache", first, lambda: caches[0])
    unused = iter(caches)
    call("cache filled by the other profile", second, lambda: next(unused))


def series(folder, repeats):
    path, cache = folder / "series.csv", folder / "cache"
    pd.DataFrame({"y": measure.states(200)[0]}).to_csv(path, index=False)
    for command in ("fit", "segment"):

        def ours(command=command):
            return measure.betagos(folder, cache, command, path).seconds

        print(f"betagos {command} of 200 values, empty cache: {ours():.0f} s")
        name = f"betagos {command}, filled cache / importing jax, pandas and pyplot"
        compare(name, ours, lambda: measure.run_command(IMPORTS).seconds, repeats)


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.everyday", description=__doc__)
    parser.add_argument("--data", help="folder of the real data; without it, a simulated profile")
    parser.add_argument("--quick", action="store_true", help="one run of each, not five")
    parser.add_argument("--only", choices=["profiles", "series"])
    args = parser.parse_args(argv)
    repeats = 1 if args.quick else 5
    print(f"The commands, with their defaults, on {measure.device()}")
    with tempfile.TemporaryDirectory() as name:
        if args.only != "series" and dnacopy.available():
            profiles(Path(name), args.data, repeats)
        elif args.only != "series":
            print("Skipped the profiles: install R and DNAcopy (Debian's r-bioc-dnacopy).")
        if args.only != "profiles":
            series(Path(name), repeats)


if __name__ == "__main__":
    main()
