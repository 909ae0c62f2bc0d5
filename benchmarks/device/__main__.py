"""Check the samplers on the device that JAX sees, and time them beside this machine's CPU.

It needs no data and no further packages. The exit status is 1 if a check fails.
"""

import argparse
import sys
import time
import traceback

from benchmarks import measure
from benchmarks.device import filtering, known_truth, paths, speed

# Each yields a name, whether the check passed, and what it found.
PARTS = {
    "paths": paths.check,
    "filter": filtering.check,
    "segment": known_truth.check_segment,
    "caller": known_truth.check_caller,
    "speed": speed.check,
}


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.device", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    add("--quick", action="store_true", help="small sizes")
    add("--sweep", choices=["auto", "serial", "parallel"], default="auto", help="on the device")
    add("--seconds", type=float, default=10, help="for each timing")
    options = parser.parse_args(argv)

    print(f"On {measure.device()}, with sweep={options.sweep}", flush=True)
    failed = []
    for part in options.only:
        began = time.monotonic()
        try:
            for name, has_passed, found in PARTS[part](options):
                print(f"{'ok' if has_passed else 'FAILED':6} {name}: {found}", flush=True)
                failed += [name] * (not has_passed)
        except Exception:  # On an untried device, the other parts are still worth knowing.
            traceback.print_exc()
            failed.append(part)
        print(f"The part {part} took {time.monotonic() - began:.0f} s.", flush=True)
    if failed:
        sys.exit(f"Failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
