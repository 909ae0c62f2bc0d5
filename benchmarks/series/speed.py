"""The time of `segment` beside that of `fit`, and its growth to a million values."""

from benchmarks import measure
from numpyro_betagos import fit, segment

_LONG = """
import sys
from benchmarks.measure import segments
from numpyro_betagos import segment
n, iterations = map(int, sys.argv[1:])
lengths = {"num_warmup": iterations, "num_samples": iterations, "num_chains": 2}
print(len(segment(segments(n, 100), progress_bar=False, **lengths).change_table()))
"""


def beside_fit(options):
    y = measure.segments(500, 5)
    runs = (lambda run=run: run(y, progress_bar=False).traces for run in (segment, fit))
    ours, peer = measure.best_times(*runs, repeats=3)
    print()
    measure.report("segment / fit, n = 500", ours / peer, f"{ours:.1f}, {peer:.1f} s")


def growth(options):
    short, iterations = (3_000, 20) if options.quick else (100_000, 25)
    large, small = measure.growth("segment", _LONG, short, iterations, "busy")
    print(f"Changes, truly 99: {large:.0f} and {small:.0f}")
