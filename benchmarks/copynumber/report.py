"""Run the accuracy benchmarks of the copy-number caller, all with its default settings."""

import argparse
from functools import partial
from pathlib import Path

import jax

from benchmarks.copynumber import agreement, alleles, chin, coriell, purity, seeds, study, waves
from numpyro_betagos import copynumber

_REAL = ["coriell", "chin", "agreement", "purity", "dilutions", "published"]
_SIMULATED = ["seeds", "study", "waves", "coverage", "cost"]


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.copynumber", description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--quick", action="store_true", help="a few samples of each")
    parser.add_argument("--paper", action="store_true", help="the paper's model instead")
    parser.add_argument("--only", choices=[*_REAL, *_SIMULATED])
    parser.add_argument("--output", type=Path, default=Path("benchmarks/output"), help="for plots")
    args = parser.parse_args(argv)
    settings = "the paper's" if args.paper else "default"
    print(f"Copy-number accuracy with {settings} settings, on {jax.devices()[0].device_kind}")
    call = partial(copynumber.call, paper=args.paper, progress=False)
    parts = {
        "coriell": lambda: coriell.report(call, args.data, args.quick),
        "chin": lambda: chin.report(call, args.data, args.quick, args.output),
        "agreement": lambda: agreement.report(call, args.data, args.quick),
        "purity": lambda: purity.report(call, args.data, args.quick, args.output),
        "seeds": lambda: seeds.report(call, args.data, args.quick),
        "study": lambda: study.report(call, args.quick),
        "waves": lambda: waves.report(call, args.quick),
    }
    if not args.paper:  # Its model takes no alleles.
        parts |= {
            "dilutions": lambda: alleles.dilutions(call, args.data, args.quick),
            "published": lambda: alleles.published(call, args.data),
            "coverage": lambda: alleles.coverage(call, args.quick),
            "cost": lambda: alleles.cost(call, args.quick),
        }
    for name, report in parts.items():
        if args.only not in (None, name):
            continue
        if name in _REAL and args.data is None:
            print(f"\nSkipped {name}: it needs --data.")
        else:
            report()
