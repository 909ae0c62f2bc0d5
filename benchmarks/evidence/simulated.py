"""Data drawn from three priors: the filter's error and time, and whether `lfo` finds the prior."""

import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from benchmarks.chains import header, show
from numpyro_betagos import GOS, BetaGOS, cluster_ids, filter_process, fit, lfo, sample_process

PRIORS = {
    "Dirichlet process": lambda n: GOS.dirichlet_process(n),
    "The paper's process": lambda n: BetaGOS(10.0, 1.0, n),
    "Persistent regimes": lambda n: BetaGOS.long_memory(n, innovation=0.005, persistence=0.95),
}
SPREAD, NOISE = 3.0, 0.5


def simulate(prior, seed):
    """Every prior explains a single cluster alike, so draw until the later values have several."""
    rng, draws = np.random.default_rng(seed), prior.sample(jax.random.key(seed), (100,))
    cluster = next(ids for ids in np.asarray(cluster_ids(draws)) if np.ptp(ids[len(ids) // 4 :]))
    return rng.normal(rng.normal(0, SPREAD, cluster.max() + 1)[cluster], NOISE)


def model(prior, y):
    mu = sample_process("mu", prior, dist.Normal(0.0, SPREAD))
    numpyro.sample("y", dist.Normal(mu, NOISE), obs=y)


@jax.jit
def log_evidence(key, prior, y):
    return filter_process(model, key, prior, y).log_evidence


def runs(prior, y, count):
    """Return several estimates of the log evidence, and the processor seconds of each."""
    program = log_evidence.lower(jax.random.key(0), prior, y).compile()
    began = time.process_time()
    found = [float(program(jax.random.key(seed), prior, y)) for seed in range(count)]
    return found, (time.process_time() - began) / count


def error(options):
    n, series, count = (200, 1, 3) if options.quick else (2000, 2, 8)
    header("Prior", f"Standard deviation of the log evidence of {series} series of {n}")
    # Under a constant alpha one cluster takes over in the end, which would leave nothing to find.
    for name, make in (PRIORS | {"The paper's process": BetaGOS.long_memory}).items():
        each = [runs(make(n), simulate(make(n), seed), count)[0] for seed in range(series)]
        show(name, ", ".join(f"{spread:.2f}" for spread in np.std(each, 1, ddof=1)))
    header("Length", "Processor seconds")
    for length in n // 4, n, 4 * n:
        prior = PRIORS["Persistent regimes"](length)
        show(length, runs(prior, simulate(prior, 0), 1)[1])


def choice(options):
    n, series = (100, 1) if options.quick else (250, 6)
    header("True prior", *(f"Chosen: {name}" for name in PRIORS), "Median lead", "Refits")
    for truth, (name, make) in enumerate(PRIORS.items()):
        scores = [
            [rival(simulate(make(n), s), own(n)) for own in PRIORS.values()] for s in range(series)
        ]
        elpd, refits = np.moveaxis(scores, -1, 0)
        lead = elpd[:, truth] - np.delete(elpd, truth, 1).max(1)
        chosen = np.bincount(elpd.argmax(1), minlength=len(PRIORS))
        show(name, *chosen, np.median(lead), refits.mean())


def rival(y, prior):
    found = lfo(fit(y, prior, num_warmup=200, num_samples=200, num_chains=2, progress_bar=False))
    return found["elpd"], len(found["refits"])
