"""Whole runs of ``fit`` in new processes: the wait for a first result, and a million values."""

import argparse
import sys

from benchmarks import measure

_LONG_FIT = """
import sys
from benchmarks.measure import states
from numpyro_betagos import fit
n, iterations = map(int, sys.argv[1:])
lengths = {"num_warmup": iterations, "num_samples": iterations, "num_chains": 2}
result = fit(states(n)[0], progress_bar=False, **lengths)
print(result.traces["tau"].mean())
"""
_TWO_FITS = """
import time
from benchmarks.measure import states
from numpyro_betagos import fit
for seed in (0, 1):
    began = time.perf_counter()
    fit(states(200, seed)[0], progress_bar=False)
    print(time.perf_counter() - began)
"""


def waiting():
    cold, warm = map(float, measure.run_command([sys.executable, "-c", _TWO_FITS]).output.split())
    measure.report("fit at n = 200, first / second", cold / warm, f"{cold:.1f}, {warm:.2f} s")
    betagos = [sys.executable, "-m", "numpyro_betagos"]
    commands = [*betagos, "--help"], [sys.executable, "-c", "import numpyro"]
    ours, peer = (measure.run_command(command).seconds for command in commands)
    measure.report("--help / importing NumPyro", ours / peer, f"{ours:.2f}, {peer:.2f} s")


def growth(short, iterations):
    large, small = measure.growth("fit", _LONG_FIT, short, iterations)
    print(f"Noise, truly 0.25: {large:.4f} and {small:.4f}")


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter sequences")
    quick = parser.parse_args(argv).quick
    print(f"Whole fits, on {measure.device()}")
    waiting()
    growth(*((3000, 20) if quick else (100_000, 100)))


if __name__ == "__main__":
    main()
