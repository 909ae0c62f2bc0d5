"""The cost of one sweep: beside Numba and the paper's quadratic sweep, and as segments multiply."""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import measure, numba_sweep
from numpyro_betagos import BetaGOS, labels_from_clusters
from numpyro_betagos.copynumber.sampling.model import ModelSettings, SampleRatios, sample_profiles
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.moves.collapsed_sweep import collapsed_sweep
from numpyro_betagos.process.labels import follow_links

CAP = 32


def linear_sweep(key, labels, prior, evidence):
    weights_key, key = jax.random.split(key)
    links = Links.of(prior, prior.sample_weights(weights_key, labels))._replace(log_stay=None)
    data = Normal.summarise(*(part[:, None] for part in evidence))
    return collapsed_sweep(key, labels, links, Normal(0.0, 1.0), data, max_clusters=CAP)


def quadratic_sweep(key, labels, prior, evidence):
    """The sweep as the paper gives it: every label weighs every earlier position."""
    weights_key, key = jax.random.split(key)
    log_pass, log_stop = prior.sample_weights(weights_key, labels)
    index, passed = jnp.arange(len(labels)), jnp.cumsum(log_pass)
    value, precision = evidence
    terms = jnp.stack([precision, precision * value], axis=1)

    def relink(i, labels):
        cluster = follow_links(labels.at[i].set(i))
        known, total = jax.ops.segment_sum(terms, cluster, len(labels))[cluster].T
        others, means = jnp.where(index < i, known + 1, 1), (index < i) * total / (known + 1)
        spread = 1 + known[i] / others
        score = -(known[i] * (total[i] / known[i] - means) ** 2 / spread + jnp.log(spread)) / 2
        log_prior = jnp.where(index < i, log_stop - passed, jnp.where(index == i, 0, -jnp.inf))
        logits = log_prior + score
        return labels.at[i].set(jax.random.categorical(jax.random.fold_in(key, i), logits))

    return jax.lax.fori_loop(1, len(labels), relink, labels)


@partial(jax.jit, static_argnums=(0, 1))
def repeat(sweep, count, labels, prior, evidence):
    """The number of clusters after each of ``count`` sweeps."""

    def once(labels, key):
        labels = sweep(key, labels, prior, evidence)
        return labels, jnp.sum(labels == jnp.arange(len(labels)))

    return jax.lax.scan(once, labels, jax.random.split(jax.random.key(0), count))[1]


def contenders(length, count, prior=None):
    """Functions that run ``count`` sweeps of one problem: ours, Numba's and the quadratic one."""
    y, state = measure.states(length)
    prior = prior or BetaGOS.long_memory(length)
    data = y / 3, np.full(length, (3 / 0.25) ** 2)
    given = labels_from_clusters(state), prior, tuple(map(jnp.asarray, data))
    shapes, index = np.array([prior.alpha, prior.beta], float), np.arange(length)

    def in_numba():
        rng, labels = np.random.default_rng(0), np.array(given[0])
        sweep = partial(numba_sweep.sweep, rng, labels, *shapes, *data, CAP)
        return np.array([np.sum(sweep() == index) for _ in range(count)])

    return (
        partial(repeat, linear_sweep, count, *given),
        in_numba,
        partial(repeat, quadratic_sweep, count, *given),
    )


def check_peers(count):
    """A peer that sampled another posterior would be no yardstick."""
    means = [float(np.mean(run())) for run in contenders(30, count)]
    print(
        "Mean number of clusters at n = 30: ours {:.2f}, Numba {:.2f}, quadratic {:.2f}".format(
            *means
        )
    )
    if np.ptp(means) > 0.15:
        raise RuntimeError("The sweeps disagree.")


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter sequences")
    quick = parser.parse_args(argv).quick
    print(f"One sweep, on {measure.device()}")
    check_peers(10_000)

    n = 10_000 if quick else 100_000
    for name, prior in [("long memory", None), ("Beta(3, 1)", BetaGOS(3.0, 1.0, n))]:
        ours, numba = measure.best_times(*contenders(n, 10, prior)[:2]) / 10 / n * 1e9
        detail = f"{ours:.0f} against {numba:.0f} ns per observation at n = {n:,}"
        measure.report(f"Sweep / Numba, {name}", ours / numba, detail)

    for n in (200, 2000):
        ours, quadratic = measure.best_times(*contenders(n, 5)[::2], repeats=3) / 5 * 1e3
        detail = f"{quadratic:.2f} against {ours:.3f} ms"
        measure.report(f"Quadratic / linear sweep at n = {n}", quadratic / ours, detail)

    n = 12_000 if quick else 65_000
    profiles = [
        [SampleRatios("a", {"1": (measure.segments(n, count), None)})] for count in (10, 500)
    ]
    runs = [partial(sample_profiles, profile, ModelSettings()) for profile in profiles]
    few, many = measure.best_times(*runs, repeats=1)
    detail = f"{many:.1f} against {few:.1f} s for a chromosome of {n:,} probes"
    measure.report("500 segments / 10 segments", many / few, detail)


if __name__ == "__main__":
    main()
