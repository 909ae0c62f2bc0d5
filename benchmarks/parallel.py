"""The parallel form of an iteration, beside the serial one.

    python -m benchmarks.parallel [--quick] [--only million work steps chromosome] [--length N ...]

``work`` times both forms on whatever device JAX has, and ``steps`` counts for a GPU.
"""

import argparse
import resource
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS

from benchmarks import measure, plan
from benchmarks.chains import header, show
from benchmarks.steps import counted
from numpyro_betagos import BetaGOS, BetaGOSGibbs, labels_from_clusters, sample_process
from numpyro_betagos.copynumber.sampling import joined_chromosomes
from numpyro_betagos.fitting.data import neighbour_noise
from numpyro_betagos.gibbs.waves import model as waves
from numpyro_betagos.posterior.diagnostics import ess
from numpyro_betagos.process.loop_forms import in_form

WARMUP = 40
PRIORS = {
    "Long memory": lambda n: {"alpha": jnp.arange(1.0, n + 1)},
    "Beta(5, 1)": lambda n: {"alpha": jnp.full(n, 5.0)},
    "Innovation": lambda n: {"alpha": 0.1, "innovation": 10 / n},
    "Persistence": lambda n: {"alpha": jnp.arange(1.0, n + 1), "persistence": 0.95},
}


def normal(y, parameters):
    prior, tau = (
        BetaGOS(beta=1.0, length=len(y), **parameters),
        numpyro.sample("tau", dist.HalfNormal()),
    )
    numpyro.sample("y", dist.Normal(sample_process("mu", prior, dist.Normal(0, 3)), tau), obs=y)


def poisson(y, parameters):
    prior = BetaGOS(beta=1.0, length=len(y), **parameters)
    numpyro.sample("y", dist.Poisson(sample_process("mu", prior, dist.Gamma(1.0, 0.1))), obs=y)


MODELS = {"Normal": normal, "Poisson": poisson}


def series(prior, n):
    """Four levels that recur, or ten segments under innovation, and the true clusters."""
    if prior == "Innovation":
        return measure.segments(n, 10), np.arange(n) * 10 // n
    return measure.states(n)


def arguments(model, prior, n):
    y, truth = series(prior, n)
    counts = np.random.default_rng(0).poisson(np.array([2, 8, 20, 45])[truth % 4])
    parameters = jax.tree.map(jnp.asarray, PRIORS[prior](n))
    return jnp.asarray(y if model == "Normal" else counts), parameters


def steps(options):
    header("Model", "Prior", "n", "Steps: median", "Largest", "Passes: median", "Largest")
    lengths, models = options.length or (1_000, 30_000, 100_000), options.models or list(MODELS)
    cases = [(n, model, options.priors) for n in lengths for model in models]
    if not options.length:
        cases.append((1_000_000, models[0], options.priors[:1]))
    for n, model, priors in cases:
        kernel = BetaGOSGibbs(NUTS(MODELS[model]), sweep="parallel")
        advance = jax.jit(counted(kernel.sample))
        for prior in priors:
            given, counts = arguments(model, prior, n), []
            state = kernel.init(jax.random.key(0), WARMUP, None, given)
            for _ in range(WARMUP + 20):
                state, taken = advance(state, given)
                counts.append((int(taken), int(state.num_passes)))
            counts = np.array(counts[WARMUP:]).T
            show(model, prior, n, *(int(f(row)) for row in counts for f in (np.median, max)))


def chromosome(options):
    """The caller's model, on 65,000 probes in 500 segments."""
    n, segments = (300, 5) if options.quick else (65_000, 500)
    y = np.asarray(measure.segments(n, segments), float)
    noise = np.median(neighbour_noise(y, np.ones(n)))
    problem = joined_chromosomes.join_chromosomes(
        y - np.median(y), np.ones(n), [n], noise, 5.0, None
    )
    job = joined_chromosomes.make_job(problem, (0,))
    model = jax.tree.map(jnp.asarray, problem.padded(job.size).model)
    init, step = partial(waves.init, max_runs=job.max_clusters), waves.step
    with in_form("parallel"):
        state, starting = jax.jit(counted(init))(jax.random.key(0), model)
        advance, counts = jax.jit(counted(step)), []
        for key in jax.random.split(jax.random.key(1), 20):
            state, taken = advance(key, state, model, n)
            counts.append(int(taken))
    header("Chromosome: runs", "Steps of the start", "Of an iteration: median", "Largest")
    show(int(state.cut.sum()), int(starting), int(np.median(counts)), max(counts))


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def chain(model, prior, n, sweep, iterations, start=None):
    """Return the traces after warm-up, and an iteration's wall and processor seconds."""
    kernel, given = BetaGOSGibbs(NUTS(MODELS[model]), sweep=sweep), arguments(model, prior, n)

    @jax.jit
    def advance(state, given):
        state = kernel.sample(state, given)
        mu = kernel.postprocess_fn(given, {})(state.z)["mu"]
        changes = jnp.sum(mu[1:] != mu[:-1])
        summaries = {"log density": state.log_density, "changes": changes, "mean level": mu.mean()}
        return state, summaries | {name.removeprefix("mu_num_"): state.z[name] for name in state.z}

    state, rows = kernel.init(jax.random.key(0), WARMUP, start, given), []
    for i in range(WARMUP + iterations):
        if i == WARMUP:
            began = clocks()
        state, summaries = advance(state, given)
        rows.append(jax.device_get(summaries))
    traces = {name: np.array([[row[name] for row in rows[WARMUP:]]], float) for name in rows[0]}
    return traces, (clocks() - began) / iterations


def work(options):
    names = "log density", "clusters", "changes", "mean level"
    ratios = "Ratio", "In processor time"
    header("Model", "Prior", "n", "ms: serial", "Parallel", *ratios, *(f"ESS: {x}" for x in names))
    for n in options.length or (100_000,):
        for model in options.models or ["Normal"]:
            for prior in options.priors:
                (old, before), (new, after) = (
                    chain(model, prior, n, sweep, options.iterations)
                    for sweep in ("serial", "parallel")
                )
                sizes = (f"{ess(old[name]):.0f} and {ess(new[name]):.0f}" for name in names)
                show(model, prior, n, 1e3 * before[0], 1e3 * after[0], *(after / before), *sizes)


def million(options):
    """Do both forms agree in single precision, and how much memory does that take?

    Both start at the truth, for the first of the priors, so that convergence plays no part.
    """
    n, prior = 300 if options.quick else 1_000_000, options.priors[0]
    start = {"mu_pairing": labels_from_clusters(series(prior, n)[1]), "tau": jnp.log(0.25)}
    new, old = (
        chain("Normal", prior, n, sweep, min(options.iterations, 60), start)[0]
        for sweep in ("parallel", "serial")
    )
    header(f"{prior}, n = {n}", "Serial", "Parallel", "Difference in standard errors")
    for name in old:
        error = sum(traces[name].var() / ess(traces[name]) for traces in (old, new)) ** 0.5
        means = old[name].mean(), new[name].mean()
        show(name, *(f"{mean:.8g}" for mean in means), float((means[1] - means[0]) / error))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


def main(argv=None):
    parts = {part.__name__: part for part in (million, work, steps, chromosome)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    plan.add_parts(parser, "parallel", parts)
    parser.add_argument("--length", nargs="+", type=int, metavar="N", help="of the sequences")
    parser.add_argument("--models", nargs="+", choices=list(MODELS), help="default: work times one")
    parser.add_argument("--priors", nargs="+", choices=list(PRIORS), default=list(PRIORS))
    parser.add_argument("--iterations", type=int, default=400, help="after the warm-up")
    options = parser.parse_args(argv)
    if options.quick:
        options.length, options.iterations, options.priors = [300], 40, options.priors[:1]
    print(f"Serial and parallel iterations, on {measure.device()}")
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
