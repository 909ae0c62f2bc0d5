"""Textbook switching models: whether the chains agree, and whether we agree with statsmodels.

    python -m benchmarks.textbook [--quick] [--only fed growth hamilton]

statsmodels is told that there are two regimes, and fits them by maximum likelihood. Each of our
models runs twice: with the number of regimes left open, and with at most two.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS
from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression
from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp
from statsmodels.tsa.regime_switching.tests.test_markov_regression import fedfunds

from benchmarks.chains import CHAINS, header, show
from numpyro_betagos import BetaGOS, BetaGOSGibbs, CompiledMCMC, NormalInverseGamma, sample_process
from numpyro_betagos.posterior.diagnostics import ess, rhat

SURE = 0.9


def switching_autoregression(y, cap):
    x = jnp.stack([jnp.ones(len(y) - 1), y[:-1]], 1)
    base = NormalInverseGamma.regression([0.0, 1.0], [0.1, 1.0], 1.0, 0.1)
    prior = BetaGOS.long_memory(len(x), persistence=0.9)
    atom = sample_process("mu", prior, base, max_clusters=cap)
    numpyro.sample("y", dist.Normal((atom[:, :-1] * x).sum(1), atom[:, -1] ** 0.5), obs=y[1:])


def switching_mean(y, cap, order):
    noise = numpyro.sample("noise", dist.HalfNormal(1.0))
    prior = BetaGOS.long_memory(len(y), persistence=0.7)
    mu = sample_process("mu", prior, dist.Normal(0.5, 1.0), max_clusters=cap)
    echo = 0
    if order:
        phi = numpyro.sample("phi", dist.Normal(0.0, 0.3).expand([order]).to_event(1))
        echo = sum(phi[lag - 1] * (y - mu)[order - lag : -lag] for lag in range(1, order + 1))
    numpyro.sample("y", dist.Normal(mu[order:] + echo, noise), obs=y[order:])


def fed(sample):
    """Return the draws, and each side's chance of the regime with the greater variance."""
    y = np.array(fedfunds)
    peer = MarkovRegression(y[1:], 2, exog=y[:-1], switching_variance=True)
    peer = peer.fit(start_params=[0.9, 0.1, 0, 0, 1, 1, 0.1, 2])
    draws = sample(switching_autoregression, y)
    ours = np.mean(draws["mu"][..., -1] > np.sqrt(peer.params[-2:].prod()), (0, 1))
    return draws, ours, peer.smoothed_marginal_probabilities[:, peer.params[-2:].argmax()]


def growth(sample, order=0):
    """Return the draws, and each side's chance of the regime with the lower mean."""
    y = np.array(rgnp)
    peer = (
        MarkovAutoregression(y, 2, order, switching_ar=False) if order else MarkovRegression(y, 2)
    )
    peer, draws = peer.fit(), sample(partial(switching_mean, order=order), y)
    ours = np.mean(draws["mu"] < peer.params[2:4].mean(), (0, 1))[order:]
    return draws, ours, peer.smoothed_marginal_probabilities[:, peer.params[2:4].argmin()]


def main(argv=None):
    parts = {"fed": fed, "growth": growth, "hamilton": partial(growth, order=4)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="short chains, to check that it runs")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    options = parser.parse_args(argv)
    count = 50 if options.quick else 1000

    def sample(cap, model, y):
        kernel = BetaGOSGibbs(NUTS(model))
        mcmc = CompiledMCMC(kernel, num_warmup=count, num_samples=count, num_chains=CHAINS)
        mcmc.run(jax.random.key(0), y, cap)
        draws = jax.device_get(mcmc.get_samples(True) | mcmc.get_extra_fields(True))
        return draws | {"path": kernel.paths["mu"]}

    header(
        "Model",
        "Cap",
        "Path",
        "Regimes",
        "R-hat",
        "ESS",
        "Correlation",
        "Same regime",
        "Where it is sure",
    )
    for name, cap in product(options.only, (None, 2)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'mu' reached max_clusters")
            draws, ours, theirs = parts[name](partial(sample, cap))
        scalars = [
            draws[site] for site in ("mu_num_clusters", "log_density", "noise") if site in draws
        ]
        scalars = [np.asarray(trace, float) for trace in scalars if np.ptp(trace)]
        agrees, is_sure = (ours > 0.5) == (theirs > 0.5), np.maximum(theirs, 1 - theirs) > SURE
        mixing = f"{max(map(rhat, scalars)):.2f}", round(min(map(ess, scalars)))
        likeness = np.corrcoef(ours, theirs)[0, 1], agrees.mean(), agrees[is_sure].mean()
        regimes = f"{draws['mu_num_clusters'].mean():.1f}"
        show(name, cap, draws["path"], regimes, *mixing, *(f"{value:.2f}" for value in likeness))


if __name__ == "__main__":
    main()
