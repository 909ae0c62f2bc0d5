"""Do the kernel's chains agree, and how many effective samples do they give?

    python -m benchmarks.mixing [--quick] [--only regimes shapes ridges modes]

Every run has four chains of 500 + 1,000 iterations.
"""

import argparse

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from benchmarks import measure, plan
from benchmarks.chains import header, sampler, show
from benchmarks.paper import data
from benchmarks.paper.report import accuracy
from numpyro_betagos import BetaGOS, cluster_ids, labels_from_clusters, sample_process
from numpyro_betagos.posterior.diagnostics import RHAT_LIMIT, ess, rhat
from numpyro_betagos.posterior.summaries.partition import point_partition


def prior_of(alpha, persists):
    return BetaGOS(
        alpha, 1.0, persistence=numpyro.sample("stay", dist.Uniform()) if persists else 0.0
    )


def normal(prior, y):
    variance = numpyro.sample("variance", dist.InverseGamma(2.004, 0.063))
    mu = sample_process("mu", prior, dist.Normal(0.0, data.BASE_SCALE))
    numpyro.sample("y", dist.Normal(mu, variance**0.5), obs=y)


def poisson(prior, y):
    numpyro.sample("y", dist.Poisson(sample_process("mu", prior, dist.Gamma(0.01, 0.01))), obs=y)


def worst_rhat(traces):
    return max(rhat(trace.astype(float)) for name, trace in traces.items() if name != "labels")


def regimes(options):
    """Levels 1.5 noise units apart that recur, beside an HMM that is told how many there are."""
    from benchmarks.paper.hmm import fit_hmm

    def model(y):
        tau = numpyro.sample("tau", dist.HalfNormal(2.0))
        mu = sample_process("mu", prior_of(np.arange(1.0, len(y) + 1), True), dist.Normal(0.0, 5.0))
        numpyro.sample("y", dist.Normal(mu, tau), obs=y)

    n, run = 200 if options.quick else 2_000, sampler(model, options.iterations, keep_clusters=True)
    header("Levels", "Our accuracy", "The HMM's", "Largest gap", "Largest R-hat")
    for levels in (2, 3, 4, 5):
        rows = []
        for seed in range(-(-options.data_sets // 2)):
            y, state = measure.recurring(levels, seed, n)
            traces, _ = run(seed, y)
            ours = point_partition(
                np.asarray(cluster_ids(traces["labels"][:, ::10])).reshape(-1, n)
            )
            theirs = fit_hmm(y[None], levels, seed, tuned=True)["partition"][0]
            rows.append([accuracy(ours, state), accuracy(theirs, state), worst_rhat(traces)])
        ours, theirs, worst = np.transpose(rows)
        spans = (f"{part.min():.3f} to {part.max():.3f}" for part in (ours, theirs))
        show(levels, *spans, f"{max(theirs - ours):.3f}", f"{worst.max():.2f}")


def shapes(options):
    """Learned alpha and beta."""

    def model(y):
        alpha = numpyro.sample("alpha", dist.LogNormal(1.0, 1.0))
        normal(BetaGOS(alpha, numpyro.sample("beta", dist.LogNormal(0.0, 1.0)), len(y)), y)

    n = 30 if options.quick else 2_000
    y = data.beta_gos(np.random.default_rng(0), 5.0, 0.25, n).y
    header(f"Update, n = {n}", "ESS: alpha", "beta", "Largest R-hat")
    for name, sites in {"NUTS": (), "Metropolis-Hastings": ("alpha", "beta")}.items():
        traces, _ = sampler(model, options.iterations, metropolis=sites)(1, y)
        both = [traces[site].astype(float) for site in ("alpha", "beta")]
        show(name, *(round(ess(trace)) for trace in both), max(map(rhat, both)))


def intercept(rng):
    """An intercept and the atoms trade off, and counts leave little room to move either alone."""
    offsets = np.array([0.0, 0.6, -0.4, 0.3])

    def model(y):
        watched = numpyro.sample("watched", dist.Normal(3.0, 1.0))
        mu = sample_process("mu", BetaGOS(0.1, 1.0, 600, innovation=0.005), dist.Normal(0.0, 0.5))
        numpyro.sample("y", dist.Poisson(jnp.exp(watched + mu)), obs=y)

    # The data fix the four sums, so the intercept is a Normal mean with precision 1 + 4 / 0.5².
    expected = 3 + offsets.sum() / 0.5**2 / 17
    y = rng.poisson(np.exp(3 + offsets.repeat(150)))
    return "An intercept beside a Poisson level", model, y, expected


def gap(rng):
    """Imputed values hold a change where it is, somewhere among forty missing observations."""
    seen = np.abs(np.arange(200) - 99.5) > 20

    def model(y):
        tau = numpyro.sample("tau", dist.HalfNormal(1.0))
        mu = sample_process("mu", BetaGOS(0.1, 1.0, 200, innovation=0.0075), dist.Normal(0.0, 3.0))
        with numpyro.plate("time", 200):
            numpyro.sample("y", dist.Normal(mu, tau), obs=y, obs_mask=seen)
        numpyro.deterministic("watched", mu[99:101].mean())

    return "The level in the middle of a gap", model, rng.normal(np.repeat([0, 2], 100), 0.5), 1.0


def many_levels(rng):
    def model(y):
        watched = numpyro.sample("watched", dist.HalfNormal(1.0))
        prior, base = BetaGOS(0.1, 1.0, 400, innovation=0.1), dist.Normal(75.0, 50.0)
        mu = sample_process("mu", prior, base, max_clusters=100)
        numpyro.sample("y", dist.Normal(mu, watched), obs=y)

    y = rng.normal(3.0 * rng.permutation(50).repeat(8), 0.3)
    return "The noise around fifty levels", model, y, y.reshape(50, 8).var(1, ddof=1).mean() ** 0.5


def ridges(options):
    """Models in which no one site can move far by itself."""
    header("Quantity", "Roughly expected", "Mean in each chain", "Largest R-hat")
    for case in (intercept, gap, many_levels):
        name, model, y, expected = case(np.random.default_rng(0))
        traces, _ = sampler(model, options.iterations, derived=["watched"])(0, y)
        means = " ".join(f"{mean:.3g}" for mean in traces["watched"].mean(1))
        worst = max(rhat(traces[site].astype(float)) for site in ("watched", "log_density"))
        show(name, float(expected), means, f"{worst:.2f}")


# The paper's semi-Markov data, and counts with the same states. Random rates often lie close.
KINDS = {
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
PRIORS = {
    "Beta(n, 1)": (lambda n: np.arange(1.0, n + 1), False),
    "Beta(5, 1)": (lambda n: np.full(n, 5.0), False),
    "Beta(1, 1)": (lambda n: np.ones(n), False),
    "Persistence": (lambda n: np.arange(1.0, n + 1), True),
}


def other_modes(state, y):
    """Starts with the two closest levels apart, merged from the middle on, and all merged."""
    present = np.unique(state)
    means = np.array([y[state == k].mean() for k in present])
    noise = np.array([y[state == k].var() for k in present])
    gaps = np.abs(means[:, None] - means) / np.sqrt(noise[:, None] + noise + 1e-9)
    first, second = present[
        [*np.unravel_index(np.argmin(gaps + 1e9 * np.eye(len(gaps))), gaps.shape)]
    ]
    late = np.arange(len(y)) >= len(y) // 2
    partitions = (
        state,
        np.where(late & (state == first), second, state),
        np.where(state == first, second, state),
    )
    return [{"mu_pairing": labels_from_clusters(ids)} for ids in partitions]


def modes(options):
    """Agreement between one chain from the default start and three from different modes."""
    n, samplers = 50 if options.quick else 1_000, {}
    header("Data", "Prior", f"Data sets with R-hat < {RHAT_LIMIT}", "Largest R-hat of each")
    for kind, (likelihood, observe) in KINDS.items():
        for name in options.priors:
            (alpha, persists), worst = PRIORS[name], []

            def model(alpha, y, likelihood=likelihood, persists=persists):
                likelihood(prior_of(alpha, persists), y)

            run = samplers.setdefault((likelihood, persists), sampler(model, options.iterations))
            for seed in range(options.data_sets):
                rng = np.random.default_rng(seed)
                series = data.semi_markov(rng, (0.25, 0.5)[seed % 2], n)
                y = observe(rng, series)
                others = [None] * 3 if options.default_starts else other_modes(series.state, y)
                worst.append(worst_rhat(run(seed, alpha(n), y, starts=[None, *others])[0]))
            agreed = f"{sum(value < RHAT_LIMIT for value in worst)} of {len(worst)}"
            show(kind, name, agreed, " ".join(f"{value:.2f}" for value in worst))


def main(argv=None):
    parts = {part.__name__: part for part in (regimes, shapes, ridges, modes)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    plan.add_parts(parser, "mixing", parts)
    parser.add_argument("--priors", nargs="+", choices=list(PRIORS), default=list(PRIORS))
    parser.add_argument("--data-sets", type=int, default=6, help="in each cell of the last table")
    parser.add_argument("--default-starts", action="store_true", help="for all its four chains")
    options = parser.parse_args(argv)
    options.iterations = 60 if options.quick else 1_500
    options.data_sets = 1 if options.quick else options.data_sets
    print(f"Mixing, on {measure.device()}")
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
