"""Running the kernel's chains with one compilation, and printing tables of the results."""

import time

import jax
import numpy as np
from numpyro.infer import NUTS

from numpyro_betagos import BetaGOSGibbs
from numpyro_betagos.posterior.diagnostics import ess

CHAINS = 4


def sampler(model, iterations, keep_clusters=False, derived=(), **options):
    """Return a function of a seed and the model's arguments, which gives traces and seconds.

    A third of the iterations are warm-up. ``MCMC`` without a progress bar would compile again for
    every chain. ``starts`` holds each chain's ``init_params``, and ``derived`` names sites to keep
    on their own scale.
    """
    kernel, num_warmup = BetaGOSGibbs(NUTS(model), **options), iterations // 3

    @jax.jit
    def chain(state, arguments):
        def advance(state, _):
            state = kernel.sample(state, arguments)
            labels = {"labels": state.z["mu_pairing"]} if keep_clusters else {}
            sites = kernel.postprocess_fn(arguments, {})(state.z) if derived else {}
            kept = {name: sites[name] for name in derived}
            return state, {**state.z, **labels, **kept, "log_density": state.log_density}

        return jax.lax.scan(advance, state, length=iterations)[1]

    def run(seed, *arguments, starts=(None,) * CHAINS):
        began, runs = time.perf_counter(), []
        for key, start in zip(
            jax.random.split(jax.random.key(seed), len(starts)), starts, strict=True
        ):
            runs.append(chain(kernel.init(key, num_warmup, start, arguments), arguments))
        traces = {name: np.array([r[name] for r in runs])[:, num_warmup:] for name in runs[0]}
        return traces, time.perf_counter() - began

    return run


def timed(run, *arguments):
    run(0, *arguments, starts=[None])
    return run(1, *arguments)


def rates(traces, seconds, names):
    return [ess(traces[name].astype(float)) / seconds for name in names]


def show(*cells):
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*cells):
    print()
    show(*cells)
    show(*["---"] * len(cells))
