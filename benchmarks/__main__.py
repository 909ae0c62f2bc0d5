"""Run every benchmark. Each is also a command of its own: python -m benchmarks.NAME --help."""

import argparse
import subprocess
import sys

SPEED = ["kernel", "sweep", "paths", "release", "parallel", "scale", "everyday", "genome", "many"]
ACCURACY = ["calibration", "mixing", "labels", "copynumber", "recovery", "paper", "series"]
NEED_DATA = ["everyday", "labels", "copynumber", "series"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--data", help="folder of the real data sets; without it, they are skipped")
parser.add_argument("--quick", action="store_true", help="small sizes, to check that all runs")
parser.add_argument("--only", nargs="+", choices=SPEED + ACCURACY, default=SPEED + ACCURACY)
args = parser.parse_args()

failed = []
for name in args.only:
    print(f"\n== {name} ==", flush=True)
    options = ["--quick"] * args.quick
    if args.data and name in NEED_DATA:
        options += ["--data", args.data]
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options]).returncode:
        failed.append(name)
if failed:
    sys.exit(f"Failed: {', '.join(failed)}")
