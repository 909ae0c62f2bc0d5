"""Run the joint-distribution test on many random models, and fail if any drifts."""

import argparse
import sys

import jax
import numpy as np

from benchmarks.calibration import geweke
from benchmarks.calibration.models import Recipe

parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
parser.add_argument("--models", type=int, default=60)
parser.add_argument("--first", type=int, default=0, help="the seed of the first model")
parser.add_argument("--replicates", type=int, default=10_000)
parser.add_argument("--sweep", choices=["auto", "serial", "parallel"], default="auto")
parser.add_argument("--quick", action="store_true", help="two models, to check that it runs")
args = parser.parse_args()

failed, drifts = [], []
for seed in range(args.first, args.first + (2 if args.quick else args.models)):
    recipe = Recipe.at_random(seed)
    outcome = geweke.run(recipe, args.replicates, seed=seed, sweep=args.sweep)
    jax.clear_caches()  # Compiled programs would use up the process's memory maps.
    name, drift = outcome.worst
    print(
        f"{seed:3} {'ok' if outcome.passes else 'FAILED':6} {outcome.path:9} {recipe}: "
        f"{drift:+.1f} standard errors in {name}; {outcome.moved:.0%} of partitions changed",
        flush=True,
    )
    failed += [seed] * (not outcome.passes)
    drifts += [drift for drift in outcome.drifts.values() if drift]
print(
    f"{len(drifts):,} statistics: root mean square {np.sqrt(np.mean(np.square(drifts))):.2f} "
    f"standard errors (1 by chance), largest {np.max(np.abs(drifts)):.1f} (limit {geweke.LIMIT})"
)
if failed:
    sys.exit(f"Failed: {failed}. Repeat one with --first SEED --models 1.")
