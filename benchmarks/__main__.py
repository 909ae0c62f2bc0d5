"""Run every benchmark. Each is also a command of its own: python -m benchmarks.NAME --help.

What each prints is kept in the output folder, under the commit that it measured. A whole run takes
hours, and ``--resume`` continues one that was stopped.
"""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SPEED = [
    *["kernel", "sweep", "paths", "everyday", "genome", "many", "scale", "release"],
    *["parallel --only work million", "series --only speed growth"],
]
# No time is taken in these, so they may run side by side.
ACCURACY = [
    *["labels", "copynumber", "series --only real regimes", "paper", "recovery"],
    *["mixing --only regimes shapes ridges", "series --only changes", "series --only null"],
    *["mixing --only modes", "parallel --only steps chromosome", "calibration"],
]
NEED_DATA = ["everyday", "labels", "copynumber", "series"]


def run(part, options):
    """Run one command unless it has finished before. Return whether it succeeded."""
    name, *flags = part.split()
    record = options.output / f"{part.replace(' --only', '').replace(' ', '-')}.txt"
    if options.resume and record.exists():
        return True
    flags += ["--quick"] * options.quick
    flags += ["--data", options.data] if options.data and name in NEED_DATA else []
    unfinished, began = record.with_suffix(".part"), time.monotonic()
    print(f"Running {part}; see {unfinished}", flush=True)
    with unfinished.open("w") as log:
        print(f"== {name} {' '.join(flags)}, at {commit()} ==", file=log, flush=True)
        command = [sys.executable, "-u", "-m", f"benchmarks.{name}", *flags]
        status = subprocess.run(command, stdout=log, stderr=subprocess.STDOUT).returncode
        print(f"Took {(time.monotonic() - began) / 60:.1f} minutes", file=log)
    print(unfinished.read_text(), flush=True)
    if not status:
        unfinished.replace(record)
    return not status


def commit():
    described = subprocess.getstatusoutput("git describe --always --dirty")
    return "an unknown commit" if described[0] else described[1]


def main(argv=None):
    names = sorted({part.split()[0] for part in SPEED + ACCURACY})
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--data", help="folder of the real data sets; without it, they are skipped")
    add("--quick", action="store_true", help="small sizes, to check that all runs")
    add("--only", nargs="+", choices=["speed", "accuracy", *names], default=names)
    add("--jobs", type=int, default=1, help="benchmarks of accuracy to run at once")
    add("--resume", action="store_true", help="skip those that the output folder holds")
    add("--output", type=Path, default=Path("benchmarks/output"))
    options = parser.parse_args(argv)
    options.output /= "quick" if options.quick else "full"
    options.output.mkdir(parents=True, exist_ok=True)

    failed = []
    for kind, parts, jobs in ("speed", SPEED, 1), ("accuracy", ACCURACY, options.jobs):
        chosen = [part for part in parts if {kind, part.split()[0]} & set(options.only)]
        with ThreadPoolExecutor(jobs) as workers:
            passed = workers.map(lambda part: run(part, options), chosen)
            failed += [part for part, is_good in zip(chosen, passed, strict=True) if not is_good]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
