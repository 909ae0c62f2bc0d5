"""Each path of the kernel against the exact posterior of five observations.

An accelerator is slow on one long chain and quick on many short ones. Chains are independent, so
the spread of their means gives a standard error that needs no estimate of their autocorrelation.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS
from scipy import special, stats

from numpyro_betagos import BetaGOS, BetaGOSGibbs, SlowPathWarning, sample_process
from tests import enumeration

Y = np.array([0.3, 1.1, 0.1, 2.2, 1.9])
N, SPREAD, NOISE = len(Y), 1.5, (0.3, 1.2)
DESIGN = np.column_stack([np.ones(N), [0.5, -1.0, 0.2, 1.5, 0.1]])
LIMIT = 4.5  # standard errors


class Case(NamedTuple):
    """A model whose mean is a linear function of the levels, and the path that it must take."""

    path: str
    mean: Callable = lambda mu: mu
    atom: tuple = ()
    innovation: float = 0.1
    persistence: float = 0.3


CASES = {
    "The collapsed path": Case("collapsed"),
    "The table path": Case("table"),
    "The neighbour path": Case("neighbour", lambda mu: mu - 0.6 * previous(mu)),
    "The general path": Case("general", lambda mu: mu - 0.7 * mu.mean()),
    "The paper's process, with regressions as atoms": Case(
        "collapsed", lambda mu: jax.numpy.einsum("ij,ij->i", DESIGN, mu), (2,), 0.0, 0.0
    ),
}


def previous(mu):
    return jax.numpy.append(0, mu[:-1])


def model(case):
    tau = numpyro.sample("tau", dist.Uniform(*NOISE))
    prior = BetaGOS(2.0, 1.0, N, innovation=case.innovation, persistence=case.persistence)
    mu = sample_process("mu", prior, dist.Normal(0.0, SPREAD).expand(case.atom).to_event())
    numpyro.sample("y", dist.Normal(case.mean(mu), tau), obs=Y)


def exact(case):
    """Return the law of the partition, and the posterior means of the noise and the levels."""
    size = int(np.prod(case.atom))
    with jax.default_matmul_precision("highest"):
        design = np.float64(jax.vmap(case.mean)(np.eye(N * size).reshape(-1, N, *case.atom))).T
    priors = enumeration.partition_prior(N, 2.0, 1.0, case.innovation, case.persistence)
    taus = np.linspace(*NOISE, 81)[1::2]
    log_joint, means = [], []
    for ids, prior in priors.items():
        levels = SPREAD**2 * np.kron(np.equal.outer(ids, ids), np.eye(size))
        for tau in taus:
            data = design @ levels @ design.T + tau**2 * np.eye(N)
            log_joint.append(np.log(prior) + stats.multivariate_normal.logpdf(Y, cov=data))
            means.append([tau, *levels @ design.T @ np.linalg.solve(data, Y)])
    joint = special.softmax(log_joint)
    return dict(zip(priors, joint.reshape(len(priors), -1).sum(1), strict=True)), joint @ means


def largest_error(draws, law, means):
    """Return the largest error of any mean or common partition's share, in standard errors."""
    common = [ids for ids, chance in law.items() if chance > 0.01]
    hits = (draws["mu_cluster"][:, :, None] == np.array(common)).all(-1)
    levels = draws["mu"].reshape(*draws["tau"].shape, -1)
    by_chain = np.dstack([hits, draws["tau"], levels]).mean(0, dtype=float)
    expected = [*(law[ids] for ids in common), *means]
    return np.abs(stats.ttest_1samp(by_chain, expected).statistic).max()


def lowered(case, sweep, chains, num_warmup, num_samples):
    """Return a program that gives draws by iteration and chain, and the path that it takes."""
    kernel = BetaGOSGibbs(NUTS(partial(model, case)), fastest_path=case.path, sweep=sweep)

    def advance(state, _):
        state = kernel.sample(state)
        return state, jax.vmap(kernel.postprocess_fn((), {}))(state.z)

    def run():
        keys = jax.random.split(jax.random.key(0), chains)
        start = jax.vmap(partial(kernel.init, num_warmup=num_warmup))(keys)
        draws = jax.lax.scan(advance, start, length=num_warmup + num_samples)[1]
        return {name: draws[name][num_warmup:] for name in ("tau", "mu", "mu_cluster")}

    with warnings.catch_warnings(action="ignore", category=SlowPathWarning):
        return jax.jit(run).lower(), kernel.paths["mu"]


def check(options):
    cases = dict(list(CASES.items())[: 4 if options.quick else None])
    sizes = (64, 20, 40) if options.quick else (256, 20, 40)
    # NumPyro traces in one thread only, but the programs can compile side by side.
    with ThreadPoolExecutor() as compilers:
        programs = []
        for case in cases.values():
            program, path = lowered(case, options.sweep, *sizes)
            programs.append((compilers.submit(program.compile), path))
        for (name, case), (program, path) in zip(cases.items(), programs, strict=True):
            error = largest_error(jax.device_get(program.result()()), *exact(case))
            found = f"off by at most {error:.1f} standard errors, on the {path} path"
            yield name, path == case.path and error < LIMIT, found
