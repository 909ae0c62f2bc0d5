import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

from numpyro_betagos import (
    BetaGOS,
    Monitor,
    NormalInverseGamma,
    Posterior,
    labels_from_clusters,
    sample_process,
)
from tests.posterior.models import run_forward

pytestmark = pytest.mark.usefixtures("unoptimised")

CLUSTER = np.repeat([0, 1, 0], 10)
HELD = {"mu_pairing": np.asarray(labels_from_clusters(CLUSTER))}
STAY, JUMP = 0.98, 0.01
rng = np.random.default_rng(0)


def posterior_of(base, likelihood, x, y):
    def model(x, y):
        prior = BetaGOS.long_memory(len(y), innovation=JUMP, persistence=STAY)
        numpyro.sample("y", likelihood(sample_process("mu", prior, base), {}, x), obs=y)

    mcmc = run_forward(model, x, y, held=HELD)
    return Posterior.from_mcmc(mcmc, "mu", model_args=(x, y), likelihood=likelihood)


def poisson(rate, sites, exposure):
    return dist.Poisson(rate * exposure)


@pytest.mark.slow
def test_counts_with_exposure_are_followed_saved_and_checked(tmp_path):
    exposure = rng.uniform(1, 2, 30)
    counts = rng.poisson(exposure * np.array([3, 20])[CLUSTER])
    posterior = posterior_of(dist.Gamma(2.0, 0.1), poisson, exposure, counts)
    fresh, path = posterior.monitor(covariates=1.0, window=5), tmp_path / "monitor.npz"
    fresh.save(path)
    for bad in (-1, 2.5):
        with pytest.raises(ValueError, match=f"cannot give {bad}"):
            fresh.update([3, bad], covariates=1.0)
    new = [5, np.nan, 41, 38, 44, 130, 115, 122]
    table = fresh.update(new, covariates=2.0)

    shape, rate = 2 + counts[CLUSTER == 0].sum(), 0.1 + exposure[CLUSTER == 0].sum()
    staying = stats.nbinom.pmf(5, shape, rate / (rate + 2))
    assert STAY * staying < np.exp(table["log_predictive"].iloc[0]) < staying
    assert list(table["regime"]) == [0, 0, 1, 1, 1, -1, -1, -1]
    assert table["level"].iloc[-1] == pytest.approx((2 + 367) / 6.1, rel=0.02)
    assert list(table["change_probability"] > 0.5) == [False] * 2 + [True] * 6

    again = Monitor.load(path, like=fresh)
    pd.testing.assert_frame_equal(pd.concat([again.update(y, covariates=2) for y in new]), table)
    with pytest.raises(ValueError, match="like=posterior"):
        Monitor.load(path)


@pytest.mark.slow
def test_a_regression_with_a_variance_of_its_own():
    def regression(atom, sites, x):
        return dist.Normal((atom[..., :2] * x).sum(-1), jnp.sqrt(atom[..., 2]))

    x = np.c_[np.ones(40), rng.normal(size=40)]
    y = rng.normal(np.array([2, -2])[np.r_[CLUSTER, [1] * 10]] * x[:, 1], 0.3)
    base = NormalInverseGamma.regression(0.0, jnp.full(2, 0.01), 2.0, 0.2)
    monitor = posterior_of(base, regression, x[:30], y[:30]).monitor(covariates=x[0])
    last = monitor.update(y[30:], covariates=x[30:]).iloc[-1]
    assert last["regime"] == 1
    assert list(last.filter(like="level")) == pytest.approx([0, -2, 0.09], abs=0.2)


def test_what_cannot_be_followed_is_refused(ragged):
    with pytest.raises(ValueError, match="model_args= and likelihood="):
        Posterior(CLUSTER[None, None]).monitor()
    with pytest.raises(ValueError, match="in a plate"):
        Posterior.from_mcmc(ragged[0], "rate", sequence=0, model_args=ragged[1]).monitor()
    with pytest.raises(ValueError, match="cannot be integrated out"):
        posterior_of(dist.LogNormal(), poisson, np.ones(30), CLUSTER).monitor(covariates=1.0)
