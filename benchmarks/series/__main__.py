"""How well `segment` finds changes with its defaults, beside ruptures and Rbeast, and how fast.

python -m benchmarks.series [--quick] [--data DIR] [--only STUDY ...]
"""

import argparse
import warnings
from pathlib import Path

from benchmarks import plan
from benchmarks.series import real, simulated, speed
from numpyro_betagos import ConvergenceWarning

STUDIES = {
    "real": real.study,
    "null": simulated.null,
    "changes": simulated.changes,
    "regimes": simulated.regimes,
    "speed": speed.beside_fit,
    "growth": speed.growth,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.series", description=__doc__)
parser.add_argument("--data", type=Path, help="folder of the real data sets")
parser.add_argument("--quick", action="store_true", help="few and short series")
plan.add_parts(parser, "series", STUDIES)
options = parser.parse_args()
warnings.simplefilter("ignore", ConvergenceWarning)  # They are counted instead.
warnings.filterwarnings("ignore", module="ruptures")
for name in options.only:
    STUDIES[name](options)
