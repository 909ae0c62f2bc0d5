"""The kernel's paths: effective samples per second, and cost per observation.

    python -m benchmarks.paths [--quick] [--only speed scaling]

Times leave compilation out.
"""

import argparse
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS
from scipy import signal

from benchmarks import measure, mixing
from benchmarks.chains import CHAINS, header, rates, sampler, show, timed
from benchmarks.paper import data
from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process


def normal(y):
    mixing.normal(BetaGOS.long_memory(len(y)), y)


def steps(y, lagged=False):
    """Levels that change now and then. The noise is autoregressive if ``lagged``."""
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    mu = sample_process("mu", BetaGOS(0.1, 1.0, len(y), innovation=3 / len(y)), dist.Normal(0, 3))
    echo = numpyro.sample("rho", dist.Uniform(-1, 1)) * (y[:-1] - mu[:-1]) if lagged else 0
    numpyro.sample("y", dist.Normal(mu[1:] + echo, tau), obs=y[1:])


def speed(options):
    n, iterations = (30, 60) if options.quick else (100, 1500)
    y = data.semi_markov(np.random.default_rng(0), 0.25, n).y
    header(f"Path, n = {n}", "ms per iteration", "ESS/s: noise", "Clusters", "Log density")
    found = {}
    for path in ("collapsed", "table", "neighbour", "general"):
        run = sampler(normal, iterations, fastest_path=path)
        traces, seconds = timed(run, y)
        found[path] = rates(traces, seconds, ["variance", "mu_num_clusters", "log_density"])
        show(path, 1e3 * seconds / (CHAINS * iterations), *found[path])
    show("collapsed / table", "", *np.divide(found["collapsed"], found["table"]).tolist())


def scaling(options):
    header("n", "µs per observation: collapsed", "Table", "Neighbour", "Neighbour / collapsed")
    for n in (100,) if options.quick else (1_000, 10_000, 100_000):
        y = np.repeat([0.0, 3.0, -1.0, 2.0], n // 4)
        y += signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(0, 0.5, n))
        kernels = (
            BetaGOSGibbs(NUTS(steps)),
            BetaGOSGibbs(NUTS(steps), fastest_path="table"),
            BetaGOSGibbs(NUTS(partial(steps, lagged=True))),
        )
        count = max(5, 200_000 // n)
        costs = measure.best_times(*(warmed(kernel, y, count) for kernel in kernels), repeats=3)
        show(n, *(1e6 * costs / (n * count)).tolist(), float(costs[2] / costs[0]))


def warmed(kernel, y, count):
    """Return a function that runs ``count`` iterations after a warm-up of fifty."""

    @jax.jit
    def advance(state, y, count):
        return jax.lax.fori_loop(0, count, lambda _, state: kernel.sample(state, (y,)), state)

    state = advance(kernel.init(jax.random.key(0), 50, None, (y,)), y, 50)
    return partial(advance, state, y, count)


def main(argv=None):
    parts = {part.__name__: part for part in (speed, scaling)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    options = parser.parse_args(argv)
    print(f"The kernel's paths, on {measure.device()}")
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
