"""The kernel behaves like NUTS under ``MCMC``, ``Predictive`` and ArviZ."""

import pickle
import re
import warnings

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import HMC, MCMC, NUTS, Predictive, init_to_value, log_likelihood
from scipy import stats

from numpyro_betagos import (
    BetaGOS,
    BetaGOSGibbs,
    Posterior,
    labels_from_clusters,
    sample_process,
    to_arviz,
)
from tests import enumeration
from tests.inference.running import quickly, run
from tests.posterior.test_arviz import elpd

STATE = np.repeat([0, 1, 0], 10)
X, NOISE = np.random.default_rng(0).normal(size=(2, 30)).astype(np.float32)
Y = (4 * STATE + 1.5 * X + 0.3 * NOISE).astype(np.float32)
FIELDS = ("num_steps", "accept_prob", "energy", "potential_energy", "adapt_state.step_size")


def model(x, y=None):
    slope = numpyro.sample("slope", dist.Normal(0.0, 2.0))
    tau = numpyro.sample("tau", dist.Uniform(0.0, jnp.abs(x).max()))
    mu = sample_process("mu", BetaGOS(3.0, 1.0, len(x)), dist.Normal(0.0, 10.0), max_clusters=9)
    with numpyro.plate("t", len(x)):
        numpyro.sample("y", dist.Normal(mu + slope * x, tau), obs=y)


@pytest.fixture(scope="module")
def fitted():
    """One compiled sampler, which the tests run again in different ways."""
    mcmc = MCMC(
        BetaGOSGibbs(NUTS(model), metropolis=["tau"]),
        num_warmup=200,
        num_samples=400,
        num_chains=2,
        thinning=2,
        chain_method="sequential",
        jit_model_args=True,
    )
    mcmc.progress_bar = True  # which NumPyro turns off in CI
    mcmc.run(jax.random.key(0), X, Y, extra_fields=FIELDS)
    return mcmc


@pytest.fixture
def mcmc(fitted):
    before = vars(fitted).copy()
    yield fitted
    vars(fitted).update(before)


def test_draws_fields_and_summary(mcmc, capsys):
    draws, fields = mcmc.get_samples(group_by_chain=True), mcmc.get_extra_fields()
    assert draws["mu"].shape == (2, 200, 30)
    assert np.abs(draws["mu"].mean(1) - 4 * STATE).max() < 1
    assert draws["slope"].mean() == pytest.approx(1.5, abs=0.15)
    assert not np.array_equal(*draws["tau"])
    assert set(fields) == {
        "diverging",
        "log_density",
        "saturated",
        "metropolis.tau.accept_prob",
        *FIELDS,
    }
    assert (fields["energy"] >= fields["potential_energy"] - 1e-3).all()
    mcmc.run(jax.random.key(0), X, Y, extra_fields=FIELDS)
    assert re.search(r"\d clusters, \d+ steps of size .* tau acc. prob=0", capsys.readouterr().err)

    mcmc.print_summary()
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line.strip()]
    assert rows == ["mean", "mu_num_clusters", "slope", "tau", "Number"]


def test_the_log_density_leaves_out_unused_atoms(mcmc):
    draw = {name: np.asarray(value[-1]) for name, value in mcmc.get_samples().items()}
    expected = (
        stats.norm.logpdf(draw["slope"], 0, 2)
        - np.log(np.abs(X).max())
        + enumeration.log_prior(draw["mu_pairing"], 3.0, 1.0)
        + stats.norm.logpdf(draw["mu_atoms"][: draw["mu_num_clusters"]], 0, 10).sum()
        + stats.norm.logpdf(Y, draw["mu"] + draw["slope"] * X, draw["tau"]).sum()
    )
    assert mcmc.get_extra_fields()["log_density"][-1] == pytest.approx(expected, abs=1e-3)


def test_new_data_compiles_nothing(mcmc, caplog):
    with jax.log_compiles():
        mcmc.run(jax.random.key(1), X, Y + 3, extra_fields=FIELDS)
    assert not [message for message in caplog.messages if "ompil" in message]
    assert np.abs(mcmc.get_samples()["mu"].mean(0) - 4 * STATE - 3).max() < 1


@pytest.mark.slow
def test_resuming_follows_the_new_key_and_adapts_no_more(mcmc):
    mcmc.post_warmup_state = warm = mcmc.last_state
    draws = []
    for seed in (1, 2, 1):
        mcmc.run(jax.random.key(seed), X, Y, extra_fields=FIELDS)
        draws.append(mcmc.get_samples()["mu"])
    assert np.array_equal(draws[0], draws[2])
    assert not np.array_equal(draws[0], draws[1])
    assert np.array_equal(mcmc.last_state.adapt_state.step_size, warm.adapt_state.step_size)
    assert np.array_equal(
        mcmc.last_state.metropolis["tau"].log_scale, warm.metropolis["tau"].log_scale
    )


@pytest.mark.slow
def test_a_pickled_sampler_keeps_its_draws_and_goes_on(mcmc):
    copy = pickle.loads(pickle.dumps(mcmc))
    np.testing.assert_array_equal(copy.get_samples()["mu"], mcmc.get_samples()["mu"])
    copy.post_warmup_state = copy.last_state
    copy.run(jax.random.key(1), X, Y, extra_fields=FIELDS)  # JAX's cache has this program.
    assert copy.last_state.i.tolist() == [1000, 1000]
    assert not np.array_equal(copy.get_samples()["tau"], mcmc.get_samples()["tau"])


def test_predictive_and_log_likelihood(mcmc):
    draws = mcmc.get_samples()
    replicated = Predictive(model, draws)(jax.random.key(1), X)["y"]
    assert np.std(
        (replicated - draws["mu"] - draws["slope"][:, None] * X) / draws["tau"][:, None]
    ) == pytest.approx(1, abs=0.05)
    expected = stats.norm.logpdf(
        Y, draws["mu"] + np.outer(draws["slope"], X), draws["tau"][:, None]
    )
    np.testing.assert_allclose(log_likelihood(model, draws, X, Y)["y"], expected, atol=1e-3)


def test_arviz_and_the_posterior_class_read_the_run(mcmc):
    data = arviz.from_numpyro(mcmc, log_likelihood=True)
    assert data.posterior["mu"].dims == ("chain", "draw", "mu_position")
    assert data.posterior["mu_atoms"].dims[-1] == "mu_slot"
    assert data.log_likelihood["y"].dims == ("chain", "draw", "t")
    assert {"diverging", "energy", "lp"} <= set(data.sample_stats.data_vars)
    assert float(arviz.summary(data, var_names=["slope"])["r_hat"].iloc[0]) < 1.05
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # of so few draws
        assert arviz.loo(data, pointwise=True).pareto_k.shape == (30,)
        # Near the entropy of the noise, for each of 30 observations.
        fit = elpd(arviz.loo(to_arviz(mcmc)))
    assert fit == pytest.approx(-30 * stats.norm(0, 0.3).entropy(), abs=10)
    posterior = Posterior.from_mcmc(mcmc, "mu", model_args=(X, Y))
    assert "slope" in posterior.summary()
    np.testing.assert_array_equal(posterior.partition(), STATE)


@pytest.mark.slow
def test_data_with_nan_name_the_site(mcmc):
    with (
        pytest.raises(RuntimeError, match=r"\['y'\] is not finite"),
        pytest.warns(match="Out-of-support"),
    ):
        mcmc.run(jax.random.key(0), X, np.where(STATE, np.nan, Y).astype(np.float32))


def test_reaching_the_cap_is_reported(mcmc):
    steps = (20 * (np.arange(30) // 3 - 5) + Y).astype(np.float32)
    with pytest.warns(UserWarning, match="'mu' reached max_clusters"):
        mcmc.run(jax.random.key(0), X, steps, extra_fields=FIELDS)
    assert mcmc.get_extra_fields()["saturated"].all()
    assert mcmc.get_samples()["mu_num_clusters"].max() == 9


def test_starts_are_taken_from_init_params_and_the_strategy():
    labels = labels_from_clusters(np.arange(30) // 6)
    kernel = BetaGOSGibbs(NUTS(model, init_strategy=init_to_value(values={"slope": 0.25})))
    start = {"mu_pairing": labels, "tau": 0.0}
    z = quickly(lambda key: kernel.init(key, 0, start, (X, Y)).z, jax.random.PRNGKey(0))
    np.testing.assert_array_equal(z["mu_pairing"], labels)
    assert (z["slope"], z["tau"]) == pytest.approx((0.25, np.abs(X).max() / 2))


@pytest.mark.slow
def test_vectorized_chains_in_float64_with_hmc():
    with jax.enable_x64():
        kernel = BetaGOSGibbs(
            HMC(model, trajectory_length=1.0, dense_mass=True), fastest_path="table"
        )
        draws = run(
            kernel,
            X,
            Y,
            num_samples=200,
            num_chains=2,
            chain_method="vectorized",
            extra_fields=["~z.mu_pairing"],
        )
    assert "mu_pairing" not in draws
    assert draws["mu"].dtype == np.float64
    assert np.abs(draws["mu"].reshape(2, 200, 30).mean(1) - 4 * STATE).max() < 1
    assert not np.array_equal(*draws["tau"].reshape(2, 200))
