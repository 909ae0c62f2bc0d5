"""The error of the particle filter, and how well the process predicts beside its rivals.

python -m benchmarks.evidence [--quick] [--data DIR] [--only STUDY ...]
"""

import argparse
import warnings
from pathlib import Path

from benchmarks import plan
from benchmarks.evidence import hmm, persistence, simulated
from numpyro_betagos import ConvergenceWarning

STUDIES = {
    "error": simulated.error,
    "choice": simulated.choice,
    "hmm": hmm.study,
    "persistence": persistence.study,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.evidence", description=__doc__)
parser.add_argument("--data", type=Path, help="folder of the real data sets")
parser.add_argument("--quick", action="store_true", help="few and short series")
plan.add_parts(parser, "evidence", STUDIES)
options = parser.parse_args()
warnings.simplefilter("ignore", ConvergenceWarning)  # A poor fit shows in its score.
for name in options.only:
    STUDIES[name](options)
