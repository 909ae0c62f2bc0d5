"""The time of an iteration, and the effective samples that it buys, on the device and on the CPU.

The model is the paper's, with long memory and an unknown noise.
The data are drawn from it and chains start at the truth, so they start in their posterior and must
stay near the true noise. Times leave out compilation and warm-up.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS

from benchmarks.chains import header, show
from numpyro_betagos import BetaGOS, BetaGOSGibbs, cluster_ids, labels_from_clusters, sample_process
from numpyro_betagos.posterior.diagnostics import ess

SHAPES = [(1_000,), (100_000,), (1_000_000,), (1_024, 100)]
NOISE, WARMUP, LEAST_ITERATIONS = 0.25, 5, 12


def model(y):
    tau = numpyro.sample("tau", dist.HalfNormal())
    prior = BetaGOS.long_memory(y.shape[-1]).expand(y.shape[:-1])
    mu = sample_process("mu", prior, dist.Normal(0.0, 3.0), max_clusters=32)
    numpyro.sample("y", dist.Normal(mu, tau), obs=y)


def simulate(shape):
    """Return data from the model, and their clusters."""
    prior, rng = BetaGOS.long_memory(shape[-1]).expand(shape[:-1]), np.random.default_rng(0)
    truth = np.asarray(cluster_ids(prior.sample(jax.random.key(0))))
    atoms = rng.normal(0.0, 3.0, (*shape[:-1], truth.max() + 1))
    return rng.normal(np.take_along_axis(atoms, truth, -1), NOISE), truth


def prepare(shape, sweep, compilers):
    """Start compiling for the default device. Return the data and the two programs to come."""
    y, truth = simulate(shape)
    kernel = BetaGOSGibbs(NUTS(model), sweep=sweep)

    def start(y, truth):
        given = {"mu_pairing": labels_from_clusters(truth), "tau": np.log(NOISE)}
        return kernel.init(jax.random.key(0), WARMUP, given, (y,))

    def advance(state, y):
        state = kernel.sample(state, (y,))
        return state, jax.numpy.stack([state.z["tau"], state.log_density])

    data = jax.device_put((y, truth))
    first = jax.jit(start).lower(*data)
    programs = first, jax.jit(advance).lower(first.out_info, data[0])
    return data, [compilers.submit(program.compile) for program in programs]


def run(data, programs, seconds):
    """Return the seconds that an iteration takes, and the traces of the noise and log density."""
    start, advance = (program.result() for program in programs)
    state, rows = start(*data), []
    for _ in range(WARMUP):
        state, _ = jax.block_until_ready(advance(state, data[0]))
    began = time.perf_counter()
    while len(rows) < LEAST_ITERATIONS or time.perf_counter() - began < seconds:
        state, row = advance(state, data[0])
        rows.append(np.asarray(row, float))
    return (time.perf_counter() - began) / len(rows), np.transpose(rows)


def check(options):
    shapes, seconds = ([(8, 100)], 0) if options.quick else (SHAPES, options.seconds)
    device = jax.local_devices()[0]
    places = [(device, options.sweep)]
    if device.platform != "cpu" or (options.sweep == "parallel" and not options.quick):
        places.append((jax.local_devices(backend="cpu")[0], "auto"))
    prepared = []
    with ThreadPoolExecutor() as compilers:  # It waits for them all, so none disturbs a timing.
        for shape in shapes:
            for place, sweep in places:
                with jax.default_device(place):
                    prepared.append((shape, place, sweep, prepare(shape, sweep, compilers)))

    rates = "ESS per second: noise", "Log density"
    header("Sequences", "Length", "Device", "Sweep", "Iterations", "Seconds each", *rates)
    errors = []
    for shape, place, sweep, work in prepared:
        with jax.default_device(place):
            each, traces = run(*work, seconds)
        sizes = [min(ess(trace[None]), len(trace)) / (each * len(trace)) for trace in traces]
        count = int(np.prod(shape[:-1]))
        show(count, shape[-1], place.device_kind, sweep, traces.shape[1], each, *map(float, sizes))
        errors.append(abs(traces[0].mean() / NOISE - 1) * np.sqrt(2 * np.prod(shape)))
    worst = np.max(errors)
    yield "The noise of the timed chains", worst < 4.5, f"off by at most {worst:.1f} deviations"
