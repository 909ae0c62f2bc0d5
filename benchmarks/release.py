"""Effective samples per second, as a ratio to an earlier commit of this package.

    python -m benchmarks.release [--quick] [--against COMMIT] [--only NAME ...]

It needs a git checkout. Both versions stay compiled in a process each, and take turns.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist

from benchmarks import measure
from benchmarks.chains import header, sampler, show
from numpyro_betagos import BetaGOS, fit, sample_process
from numpyro_betagos.posterior.diagnostics import ess

FIRST_RELEASE = "ecec612"
ROOT = Path(__file__).parents[1]


def levels(y, prior=None, noise=dist.Normal, shift=0.0):
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    mu = sample_process("mu", prior or BetaGOS.long_memory(len(y)), dist.Normal(0.0, 3.0))
    numpyro.sample("y", noise(mu + shift, tau), obs=y)


def counts(y):
    rate = sample_process("mu", BetaGOS.long_memory(len(y)), dist.Gamma(1.0, 0.1))
    numpyro.sample("y", dist.Poisson(rate), obs=(4 * abs(y + 1)).astype(int))


MODELS = {
    "Normal": levels,
    "Beta(5, 1)": lambda y: levels(y, BetaGOS(5.0, 1.0, len(y))),
    "Innovation": lambda y: levels(y, BetaGOS(0.1, 1.0, len(y), innovation=0.02)),
    "Student-t": partial(levels, noise=partial(dist.StudentT, 4.0)),
    "Poisson": counts,
    "Regression": lambda y: levels(
        y, shift=numpyro.sample("slope", dist.Normal()) * np.cos(np.arange(len(y)))
    ),
}
NAMES = [*MODELS, "fit"]


@cache
def compiled(name, length, iterations):
    """Return a function of a seed, which gives the traces and seconds of one data set."""

    def fitted(seed, y):
        began = time.perf_counter()
        traces = fit(y, num_warmup=iterations // 3, num_samples=iterations, progress_bar=False)
        return traces.traces, time.perf_counter() - began

    run = fitted if name == "fit" else sampler(MODELS[name], iterations)
    run(0, measure.states(length)[0])
    return lambda seed: run(seed, measure.states(length, seed)[0])


def serve():
    """Answer each line of input with the rate of every scalar's effective samples."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        *setting, seed = json.loads(line)
        traces, seconds = compiled(*setting)(seed)
        rates = {name: ess(trace.astype(float)) / seconds for name, trace in traces.items()}
        print(json.dumps(rates | {"speed": 1 / seconds}), flush=True)


def ask(server, *request):
    print(json.dumps(request), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compare(servers, names, length, iterations, data_sets):
    header("Model", "Iterations per second", "ESS/s: noise", "Clusters", "Log density")
    for name in names:
        ratios = {}
        for seed in range(data_sets):
            new, old = (ask(server, name, length, iterations, seed) for server in servers)
            for site in new.keys() & old.keys():
                ratios.setdefault(site.removeprefix("mu_"), []).append(new[site] / old[site])
        sites = "speed", "tau", "num_clusters", "log_density"
        show(name, *(np.exp(np.log(ratios[s]).mean()) if s in ratios else "" for s in sites))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--against", default=FIRST_RELEASE, metavar="COMMIT")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="NAME")
    options = parser.parse_args(argv)
    print(f"This checkout / {options.against}, on {measure.device()}")
    command = [sys.executable, "-c", "from benchmarks.release import serve; serve()"]
    start = partial(
        subprocess.Popen, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    with tempfile.TemporaryDirectory() as earlier:
        archive = Path(earlier, "package.tar")
        git = ["git", "archive", "-o", archive, options.against, "numpyro_betagos"]
        subprocess.run(git, cwd=ROOT, check=True)
        shutil.unpack_archive(archive, earlier)
        shutil.copytree(ROOT / "benchmarks", Path(earlier, "benchmarks"))
        with start(cwd=ROOT) as new, start(cwd=earlier) as old:
            compare((new, old), options.only, *((40, 60, 1) if options.quick else (500, 1500, 8)))


if __name__ == "__main__":
    main()
