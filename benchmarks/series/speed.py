"""The time of `segment` beside that of Rbeast, and its growth to a million values."""

import sys
import time

import numpy as np

from benchmarks import measure
from benchmarks.series import peers
from numpyro_betagos import segment

_COLD = """
import numpy as np
y = np.random.default_rng(0).normal(np.arange(500) // 100 % 2, 0.25)
"""
_CALLS = (
    "from numpyro_betagos import segment; segment(y, progress_bar=False).changes()",
    "import Rbeast; Rbeast.beast(y, season='none', quiet=True)",
)
_LONG = """
import sys
from benchmarks.measure import segments
from numpyro_betagos import segment
n, iterations = map(int, sys.argv[1:])
lengths = {"num_warmup": iterations, "num_samples": iterations, "num_chains": 2}
print(len(segment(segments(n, 100), progress_bar=False, **lengths).change_table()))
"""


def beside_rbeast(options):
    """Processor time, since we use several cores and Rbeast one. Cold runs include the imports."""
    data, times = [measure.segments(500, 5, seed) for seed in range(2 if options.quick else 6)], []
    for y in data:
        marks = [time.process_time()]
        segment(y, progress_bar=False).changes()
        marks.append(time.process_time())
        peers.beast(y).changes()
        times.append(np.diff([*marks, time.process_time()]))
    warm = np.median(times[1:], 0)
    cold = [measure.run_command([sys.executable, "-c", _COLD + call]) for call in _CALLS]
    print()
    for name, (ours, peer) in {
        "warm, processor time": warm,
        "cold, processor time": [usage.busy for usage in cold],
        "cold, wall time": [usage.seconds for usage in cold],
    }.items():
        measure.report(
            f"segment / Rbeast, n = 500, {name}", ours / peer, f"{ours:.2f}, {peer:.2f} s"
        )


def growth(options):
    short, iterations = (3_000, 20) if options.quick else (100_000, 25)
    large, small = measure.growth("segment", _LONG, short, iterations, "busy")
    print(f"Changes, truly 99: {large:.0f} and {small:.0f}")
