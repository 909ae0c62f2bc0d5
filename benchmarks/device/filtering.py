"""The particle filter against the exact evidence of five observations, and its time at length."""

import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import special, stats

from benchmarks.device.paths import LIMIT, SPREAD, Y
from numpyro_betagos import BetaGOS, filter_process, sample_process
from tests import enumeration

NOISE, PRIOR = 0.6, (2.0, 1.0, 0.1, 0.3)


def model(y):
    prior = BetaGOS(*PRIOR[:2], len(y), innovation=PRIOR[2], persistence=PRIOR[3])
    mu = sample_process("mu", prior, dist.Normal(0.0, SPREAD))
    numpyro.sample("y", dist.Normal(mu, numpyro.sample("tau", dist.HalfNormal())), obs=y)


@jax.jit
@jax.vmap
def log_evidence(key, y):
    return filter_process(model, key, y, params={"tau": NOISE}).log_evidence


def check(options):
    exact = special.logsumexp(
        [
            np.log(chance) + enumeration.normal_log_evidence(ids, Y, NOISE, 0.0, SPREAD)
            for ids, chance in enumeration.partition_prior(len(Y), *PRIOR).items()
        ]
    )
    keys = jax.random.split(jax.random.key(0), 64)
    ratios = np.exp(np.float64(log_evidence(keys, np.tile(Y, (len(keys), 1)))) - exact)
    error = abs(stats.ttest_1samp(ratios, 1).statistic)
    yield "The filter's evidence", error < LIMIT, f"off by {error:.1f} standard errors"
    if options.quick:
        return
    keys, y = keys[:8], np.tile(np.random.default_rng(0).normal(Y.repeat(400), NOISE), (8, 1))
    program = log_evidence.lower(keys, y).compile()
    began = time.perf_counter()
    spread = np.std(np.float64(program(keys, y)), ddof=1)
    seconds = time.perf_counter() - began
    found = f"a standard deviation of {spread:.2f} in 8 runs, which took {seconds:.1f} s together"
    yield "Its error at 2,000 observations", spread < 2, found
