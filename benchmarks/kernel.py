"""The kernel beside NumPyro's DiscreteHMCGibbs on the same model, and as the sequence grows."""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS, DiscreteHMCGibbs, init_to_value

from benchmarks import measure
from numpyro_betagos import BetaGOS, BetaGOSGibbs, labels_from_clusters, sample_process
from numpyro_betagos.posterior.diagnostics import ess


def model(y):
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    mu = sample_process("mu", BetaGOS.long_memory(len(y)), dist.Normal(0.0, 3.0))
    numpyro.sample("y", dist.Normal(mu, tau), obs=y)


def categorical_model(y):
    """The same model in plain NumPyro: the weights, and a categorical label for each position."""
    n, index = len(y), jnp.arange(len(y))
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    weights = numpyro.sample("weights", dist.Beta(index + 1.0, 1.0))
    atoms = numpyro.sample("atoms", dist.Normal(0.0, 3.0).expand([n]))
    stop = jnp.log1p(-weights) - jnp.cumsum(jnp.log(weights))
    logits = jnp.where(index < index[:, None], stop, jnp.where(index == index[:, None], 0, -1e9))
    root = numpyro.sample("mu_pairing", dist.Categorical(logits=logits))
    for _ in range(n.bit_length()):
        root = root[root]
    numpyro.sample("y", dist.Normal(atoms[root], tau), obs=y)


def timed_chain(kernel, y, num_warmup, num_samples, init_params=None):
    """Seconds per iteration after warm-up and compilation, and the lower ESS per second."""

    def advance(state, _):
        state = kernel.sample(state, (y,), {})
        return state, (state.z["tau"], jnp.sum(state.z["mu_pairing"] == jnp.arange(len(y))))

    state = kernel.init(jax.random.key(0), num_warmup, init_params, (y,), {})
    block = jax.jit(lambda state: jax.lax.scan(advance, state, length=10))
    for _ in range(num_warmup // 10):
        state, _ = jax.block_until_ready(block(state))
    began, traces = time.perf_counter(), []
    for _ in range(num_samples // 10):
        state, trace = jax.block_until_ready(block(state))
        traces.append(trace)
    seconds = time.perf_counter() - began
    effective = min(ess(np.concatenate(trace)[None]) for trace in zip(*traces, strict=True))
    return seconds / num_samples, effective / seconds


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.kernel", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer iterations")
    quick = parser.parse_args(argv).quick
    print(f"The kernel with NUTS for the noise, on {measure.device()}")
    y, state = measure.states(200)
    y = jnp.asarray(y)
    ours = timed_chain(BetaGOSGibbs(NUTS(model)), y, 500, 10_000)
    # The peer starts at the truth, so that its short warm-up does not count against it.
    truth = {"tau": 0.25, "atoms": y, "mu_pairing": labels_from_clusters(state)}
    peer = DiscreteHMCGibbs(NUTS(categorical_model, init_strategy=init_to_value(values=truth)))
    theirs = timed_chain(peer, y, *((10, 20) if quick else (100, 400)))
    detail = f"{theirs[0] * 1e3:.0f} against {ours[0] * 1e3:.3f} ms at n = 200"
    measure.report("DiscreteHMCGibbs / our iteration", theirs[0] / ours[0], detail)
    detail = f"{ours[1]:.0f} against {theirs[1]:.2f}, the lower of noise and cluster count"
    measure.report("Our ESS per second / theirs", ours[1] / theirs[1], detail)

    costs = []
    for n in (10_000, 100_000):
        y = jnp.asarray(measure.states(n)[0])
        seconds, _ = timed_chain(BetaGOSGibbs(NUTS(model)), y, *2 * [30 if quick else 200])
        costs.append(seconds / n * 1e9)
    detail = f"{costs[1]:.0f} against {costs[0]:.0f} ns per observation"
    measure.report("Cost at n = 100,000 / 10,000", costs[1] / costs[0], detail)


if __name__ == "__main__":
    main()
