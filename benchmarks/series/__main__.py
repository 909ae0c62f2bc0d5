"""How well `segment` finds changes with its defaults, beside its peers, and how fast.

python -m benchmarks.series [--quick] [--data DIR] [--only STUDY ...] [--side ours|peers]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

from benchmarks import plan
from benchmarks.series import real, simulated, speed
from numpyro_betagos import ConvergenceWarning

STUDIES = {
    **{name: partial(real.study, name) for name in real.DATA_SETS},
    "null": simulated.null,
    "changes": simulated.changes,
    "regimes": simulated.regimes,
    "speed": speed.beside_rbeast,
    "growth": speed.growth,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.series", description=__doc__)
add = parser.add_argument
add("--data", type=Path, help="folder of the real data sets")
add("--quick", action="store_true", help="few and short series")
add("--side", choices=["ours", "peers"], help="run one side only, on real series and on null ones")
add("--names", nargs="+", metavar="NAME", help="only the real series or null kinds that start so")
add("--count", type=int, default=30, help="simulated series of each kind")
add("--seed", type=int, default=0, help="that of segment, on real series")
plan.add_parts(parser, "series", STUDIES)
options = parser.parse_args()
options.count = 2 if options.quick else options.count
warnings.simplefilter("ignore", ConvergenceWarning)  # They are counted instead.
warnings.filterwarnings("ignore", module="ruptures")
for name in options.only:
    STUDIES[name](options)
