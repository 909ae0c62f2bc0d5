"""Run the headline benchmarks, or the long studies that ``--only`` names.

Each is also a command of its own: python -m benchmarks.NAME --help. What each prints is kept in the
output folder, headed by its options and the measured commit. All of them together take hours, and
``--resume`` continues a run that was stopped.
"""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.plan import ACCURACY, HEADLINE, NEED_DATA, SPEED

UNCOMMITTED = "uncommitted code"


def run(part, options):
    """Run one command unless it has finished on this code. Return whether it succeeded."""
    name, *flags = part.split()
    record = options.output / f"{part.replace(' --only', '').replace(' ', '-')}.txt"
    flags += ["--quick"] * options.quick
    flags += ["--data", options.data] if options.data and name in NEED_DATA else []
    measured = commit()
    heading = f"== {' '.join([name, *flags])}, at {measured} ==\n"
    is_done = record.exists() and record.read_text().startswith(heading)
    if options.resume and is_done and measured != UNCOMMITTED:
        return True
    unfinished, began = record.with_suffix(".part"), time.monotonic()
    print(f"Running {part}; see {unfinished}", flush=True)
    with unfinished.open("w") as log:
        print(heading, end="", file=log, flush=True)
        command = [sys.executable, "-u", "-m", f"benchmarks.{name}", *flags]
        status = subprocess.run(command, stdout=log, stderr=subprocess.STDOUT).returncode
        print(f"Took {(time.monotonic() - began) / 60:.1f} minutes", file=log)
    print(unfinished.read_text(), flush=True)
    if not status:
        unfinished.replace(record)
    return not status


def names_of(part, kind):
    """Return the values of ``--only`` that run a part."""
    return {"all", kind, part.split()[0], *["headline"] * (part in HEADLINE)}


def commit():
    """The last commit of the measured code, so that a change to the manual outdates nothing."""
    code = "-- numpyro_betagos benchmarks"
    failed, changes = subprocess.getstatusoutput(f"git status --porcelain {code}")
    if failed or changes:
        return UNCOMMITTED
    return subprocess.getoutput(f"git log -1 --format=%h {code}")


def main(argv=None):
    names = sorted({part.split()[0] for part in SPEED + ACCURACY})
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--data", help="folder of the real data sets; without it, they are skipped")
    add("--quick", action="store_true", help="small sizes, to check that all runs")
    add(
        "--only",
        nargs="+",
        choices=["headline", "all", "speed", "accuracy", *names],
        default=["headline"],
    )
    add("--jobs", type=int, default=1, help="benchmarks of accuracy to run at once")
    add("--resume", action="store_true", help="skip those done on this commit with these options")
    add("--output", type=Path, default=Path("benchmarks/output"))
    options = parser.parse_args(argv)
    options.output /= "quick" if options.quick else "full"
    options.output.mkdir(parents=True, exist_ok=True)

    failed = []
    for kind, parts, jobs in ("speed", SPEED, 1), ("accuracy", ACCURACY, options.jobs):
        chosen = [part for part in parts if names_of(part, kind) & set(options.only)]
        with ThreadPoolExecutor(jobs) as workers:
            passed = workers.map(lambda part: run(part, options), chosen)
            failed += [part for part, is_good in zip(chosen, passed, strict=True) if not is_good]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
