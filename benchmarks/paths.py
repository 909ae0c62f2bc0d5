"""The kernel's paths: effective samples per second, cost per observation, and mixing.

    python -m benchmarks.paths [--quick] [--only speed scaling hyperparameters mixing]

Times are those of whole runs, warm-up included and compilation left out.
"""

import argparse
import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS

from benchmarks import measure
from benchmarks.paper import data
from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process
from numpyro_betagos.posterior.diagnostics import RHAT_LIMIT, ess, rhat

CHAINS = 4
PRIORS = {
    "Beta(n, 1)": lambda n: np.arange(1.0, n + 1),
    "Beta(5, 1)": lambda n: np.full(n, 5.0),
    "Beta(1, 1)": lambda n: np.ones(n),
}


def normal(alpha, y, beta=1.0):
    variance = numpyro.sample("variance", dist.InverseGamma(2.004, 0.063))
    mu = sample_process("mu", BetaGOS(alpha, beta, len(y)), dist.Normal(0.0, data.BASE_SCALE))
    numpyro.sample("y", dist.Normal(mu, variance**0.5), obs=y)


def poisson(alpha, y):
    mu = sample_process("mu", BetaGOS(alpha, 1.0), dist.Gamma(0.01, 0.01))
    numpyro.sample("y", dist.Poisson(mu), obs=y)


def learned(y):
    alpha = numpyro.sample("alpha", dist.LogNormal(1.0, 1.0))
    normal(alpha, y, numpyro.sample("beta", dist.LogNormal(0.0, 1.0)))


def sampler(model, iterations, **options):
    """Return a function of a seed and the model's arguments, which gives traces and seconds.

    ``MCMC`` without a progress bar would compile again for every chain.
    """
    kernel, num_warmup = BetaGOSGibbs(NUTS(model), **options), iterations // 3

    @jax.jit
    def chain(state, arguments):
        def advance(state, _):
            state = kernel.sample(state, arguments)
            return state, {**state.z, "log_density": state.log_density}

        return jax.lax.scan(advance, state, length=iterations)[1]

    def run(seed, *arguments, chains=CHAINS):
        began, runs = time.perf_counter(), []
        for key in jax.random.split(jax.random.key(seed), chains):
            runs.append(chain(kernel.init(key, num_warmup, None, arguments), arguments))
        traces = {
            name: np.array([r[name] for r in runs], float)[:, num_warmup:] for name in runs[0]
        }
        return traces, time.perf_counter() - began

    return run


def timed(run, *arguments):
    run(0, *arguments, chains=1)
    return run(1, *arguments)


def rates(traces, seconds, names):
    return [ess(traces[name]) / seconds for name in names]


def show(*cells):
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*cells):
    print()
    show(*cells)
    show(*["---"] * len(cells))


def speed(options):
    n, iterations = (30, 60) if options.quick else (100, 1500)
    y = data.semi_markov(np.random.default_rng(0), 0.25, n).y
    header(f"Path, n = {n}", "ms per iteration", "ESS/s: noise", "Clusters", "Log density")
    found = {}
    for path in ("collapsed", "table", "general"):
        run = sampler(normal, iterations, fastest_path=path)
        traces, seconds = timed(run, PRIORS["Beta(n, 1)"](n), y)
        found[path] = rates(traces, seconds, ["variance", "mu_num_clusters", "log_density"])
        show(path, 1e3 * seconds / (CHAINS * iterations), *found[path])
    show("collapsed / table", "", *np.divide(found["collapsed"], found["table"]).tolist())


def scaling(options):
    header("n", "Table path: µs per observation and iteration")
    for n in (100,) if options.quick else (1_000, 10_000, 100_000):
        y = data.semi_markov(np.random.default_rng(0), 0.25, n).y
        arguments, iterations = (PRIORS["Beta(n, 1)"](n), y), min(100, 2_000_000 // n)
        kernel = BetaGOSGibbs(NUTS(normal), fastest_path="table")
        state, advance = (
            kernel.init(jax.random.key(0), 100, None, arguments),
            jax.jit(kernel.sample),
        )
        for _ in range(100):
            state = advance(state, arguments)
        jax.block_until_ready(state)
        began = time.perf_counter()
        for _ in range(iterations):
            state = advance(state, arguments)
        jax.block_until_ready(state)
        show(n, 1e6 * (time.perf_counter() - began) / (n * iterations))


def hyperparameters(options):
    n, iterations = (30, 60) if options.quick else (200, 3000)
    y = data.beta_gos(np.random.default_rng(0), 5.0, 0.25, n).y
    header(f"Update, n = {n}", "ms per iteration", "ESS/s: alpha", "beta", "Largest R-hat")
    for name, sites in {"NUTS": (), "Metropolis-Hastings": ("alpha", "beta")}.items():
        traces, seconds = timed(sampler(learned, iterations, metropolis=sites), y)
        worst = max(rhat(traces["alpha"]), rhat(traces["beta"]))
        cost = 1e3 * seconds / (CHAINS * iterations)
        show(name, cost, *rates(traces, seconds, ["alpha", "beta"]), worst)


# The paper's semi-Markov data, and counts with the same states. Random rates often lie close.
MIXING_DATA = {
    "Normal": (normal, lambda rng, series: series.y),
    "Poisson, rates 2, 8, 20 and 45": (
        poisson,
        lambda rng, series: rng.poisson(np.array([2, 8, 20, 45])[series.state]),
    ),
    "Poisson, random rates": (
        poisson,
        lambda rng, series: rng.poisson(20 * np.exp(series.level / data.BASE_SCALE)),
    ),
}


def mixing(options):
    n, iterations, count = (50, 60, 1) if options.quick else (1_000, 1_500, options.data_sets)
    header("Data", "Prior", f"Data sets with R-hat < {RHAT_LIMIT}", "Largest R-hat of each")
    for kind, (model, observe) in MIXING_DATA.items():
        run = sampler(model, iterations)
        for name, alpha in PRIORS.items():
            worst = []
            for seed in range(count):
                rng = np.random.default_rng(seed)
                y = observe(rng, data.semi_markov(rng, (0.25, 0.5)[seed % 2], n))
                traces, _ = run(seed, alpha(n), y)
                watched = traces.keys() & {"variance", "mu_num_clusters", "log_density"}
                worst.append(max(rhat(traces[site]) for site in watched))
            agreed = f"{sum(value < RHAT_LIMIT for value in worst)} of {count}"
            show(kind, name, agreed, " ".join(f"{r:.2f}" for r in worst))


def main(argv=None):
    parts = {part.__name__: part for part in (speed, scaling, hyperparameters, mixing)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--data-sets", type=int, default=6, help="per row of the mixing study")
    options = parser.parse_args(argv)
    print(f"The kernel's paths, on {measure.device()}")
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
