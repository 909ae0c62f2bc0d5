from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

from numpyro_betagos import (
    BetaGOS,
    BetaGOSGibbs,
    CompiledMCMC,
    Posterior,
    cluster_ids,
    sample_process,
)
from tests.posterior.models import regression, regression_likelihood, run_forward

ARGS = np.zeros(3), np.zeros(3)


def poisson(atom, sites):
    return dist.Poisson(atom)


@pytest.fixture(scope="module")
def settled():
    """Clusters 0 1 0 with atoms -2 and 2, while `theta` and `slope` vary."""
    held = {"mu_pairing": np.array([0, 1, 0]), "mu_atoms": np.array([-2.0, 2, 9]), "tau": 0.5}
    return run_forward(regression, *ARGS, held=held, draws=40)


def test_prediction_uses_each_draw_of_the_prior_and_the_likelihood(settled):
    draws = {name: np.asarray(values, float) for name, values in settled.get_samples().items()}
    theta, shift = draws["theta"], 1.5 * draws["slope"]
    # The labels pass position 0 once and stop there once, and pass position 1 once.
    w0, w1, w2 = (theta + 1) / (theta + 3), (theta + 2) / (theta + 3), (theta + 2) / (theta + 3)
    mass = np.array([1 - w2 + w2 * w1 * (1 - w0), w2 * (1 - w1), w2 * w1 * w0])
    normal = stats.norm(np.c_[[-2, 2, 0]] + shift, np.c_[[0.5, 0.5, np.hypot(3, 0.5)]])
    values = np.array([-2.5, 0.0, 4.0])
    posterior = Posterior.from_mcmc(
        settled, "mu", model_args=ARGS, likelihood=regression_likelihood
    )
    expected = [(mass * normal.pdf(value)).sum(axis=0).mean() for value in values]
    found = posterior.predictive_density(values, covariates=1.5)
    np.testing.assert_allclose(found, expected, rtol=0.015)
    y = posterior.forecast(2, covariates=[40.0, 1.5], num_paths=4_000).y[:, 1]
    cdf = np.vectorize(lambda value: (mass * normal.cdf(value)).sum(axis=0).mean())
    np.testing.assert_allclose((y[:, None] < values).mean(axis=0), cdf(values), atol=0.03)
    with pytest.raises(ValueError, match="2 rows"):
        posterior.forecast(2, covariates=[1.0])
    with pytest.raises(TypeError, match="covariates="):
        posterior.forecast(2)


def test_without_a_likelihood_only_levels_are_predicted(settled):
    posterior = Posterior.from_mcmc(settled, "mu", model_args=ARGS)
    future = posterior.forecast(2, num_paths=9, future=lambda s: BetaGOS(s["theta"], 1.0, 2))
    assert (future.y, future.level.shape) == (None, (9, 2))
    with pytest.raises(ValueError, match="likelihood="):
        posterior.predictive_density(0.0)


def test_traces_and_tables(settled):
    y = pd.Series([-2.0, 2, -2], list("abc"), name="flow")
    posterior = Posterior.from_mcmc(settled, "mu", y=y)
    assert set(posterior.traces) == {"num_clusters", "theta", "slope", "tau", "log_density"}
    assert posterior.table()["level"].to_dict() == y.to_dict()
    assert "4 of 40 transitions diverged" in posterior.summary()


@pytest.mark.slow
def test_one_padded_sequence_of_a_plate_has_its_own_length_prior_and_base(ragged):
    mcmc, args = ragged
    posterior = Posterior.from_mcmc(mcmc, "rate", sequence=1, model_args=args, likelihood=poisson)
    assert posterior.table()["level"].tolist() == [2, 9, 2]
    w0, w1, w2 = 3 / 5, 3 / 4, 2 / 3
    mass = [1 - w2 + w2 * w1 * (1 - w0), w2 * (1 - w1), w2 * w1 * w0]
    counts = np.arange(12)
    laws = stats.poisson(2), stats.poisson(9), stats.nbinom(8, 0.5)
    expected = np.dot(mass, [law.pmf(counts) for law in laws])
    np.testing.assert_allclose(posterior.predictive_density(counts), expected, rtol=0.01)
    assert posterior.predictive_density([-1, 0.5] * 6).tolist() == [0] * 12
    assert posterior.forecast(1).y.dtype.kind == "i"
    assert len(Posterior.from_mcmc(mcmc, "rate", sequence=-1, length=3).index) == 3


@pytest.mark.slow
def test_the_padding_of_each_run_is_left_out_unasked():
    def model(y, lengths):
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), dist.Normal(), lengths=lengths)
        numpyro.sample("y", dist.Normal(mu, 0.01).mask(np.arange(4) < lengths[:, None]), obs=y)

    y, labels = np.array([[-1.0, 1, 1, 1], [1, -1, -1, 0]]), ["a", "b", "c", "d"]
    mcmc = CompiledMCMC(BetaGOSGibbs(NUTS(model)), num_warmup=20, num_samples=20, num_chains=2)
    for lengths in ([4, 3], [3, 2]):
        mcmc.run(jax.random.key(0), y, np.array(lengths))
        for sequence, length in enumerate(lengths):
            read, own = partial(Posterior.from_mcmc, mcmc, "mu", sequence=sequence), y[sequence]
            assert read().regimes()["share"][0] == pytest.approx(1 / length)
            expected = dict(zip(labels[:length], own, strict=False))
            for data in ({"y": pd.Series(own, labels)}, {"y": own[:length], "index": labels}):
                assert read(**data).table()["y"].to_dict() == expected


def shared(batch_shape):
    prior = BetaGOS(1.0, 1.0, 3, innovation=0.9).expand(batch_shape)
    sample_process("mu", prior, dist.Normal(), max_clusters=3, share_atoms=True)


def test_a_cap_that_the_other_sequences_reach_is_a_problem():
    held = {"mu_pairing": [[0, 0, 1], [0, 1, 1]], "mu_cluster": [[0, 0, 0], [1, 2, 2]]}
    mcmc = run_forward(shared, (2,), held={name: np.array(x) for name, x in held.items()})
    posterior = Posterior.from_mcmc(mcmc, "mu", sequence=0)
    assert "20 of 20 draws have max_clusters = 3" in posterior.problems()[0]


def test_a_lone_sequence_that_shares_its_atoms_knows_those_that_it_has_seen():
    held = {"mu_pairing": [0, 1, 1], "mu_cluster": [0, 1, 1], "mu_atoms": [-5.0, 5, 0]}
    mcmc = run_forward(shared, (), held={name: np.array(x) for name, x in held.items()})
    forecast = Posterior.from_mcmc(mcmc, "mu", model_args=((),)).forecast(1, num_paths=200)
    assert forecast.is_new.any()
    np.testing.assert_array_equal(forecast.is_new, np.abs(forecast.level) != 5)


@pytest.mark.slow
def test_vector_atoms_and_observations_under_a_cap():
    def model():
        numpyro.sample("shift", dist.Normal(jnp.zeros(2)).to_event(1))
        base = dist.Normal(jnp.array([0.0, 50.0])).to_event(1)
        sample_process("mu", BetaGOS(1e-6, 1.0, 3), base, max_clusters=2)

    atoms = np.array([[1.0, 2], [3, 4]])
    mcmc = run_forward(model, held={"mu_pairing": np.array([0, 1, 1]), "mu_atoms": atoms})
    posterior = Posterior.from_mcmc(
        mcmc, "mu", model_args=(), likelihood=lambda atom, _: dist.Normal(atom, 0.1)
    )
    assert {"shift[0]", "shift[1]"} < set(posterior.traces)
    assert "20 of 20 draws have max_clusters = 2" in posterior.problems()[0]
    forecast = posterior.forecast(3, num_paths=100)
    np.testing.assert_allclose(forecast.table()[["y_0", "y_1"]], [[3, 4]] * 3, atol=0.05)
    assert len(forecast.plot().axes) == 2
    expected = 2 * stats.norm.logpdf(0, scale=0.1)
    assert posterior.predictive_density([3, 4], log=True) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(ValueError, match=r"One observation has shape \(2,\)"):
        posterior.predictive_density([3, 4, 5])


def test_bare_labels_are_told_from_cluster_ids():
    def model():
        numpyro.deterministic("ids", cluster_ids(numpyro.sample("c", BetaGOS(3.0, 1.0, 5))))

    mcmc = run_forward(model, held={"c": np.array([0, 0, 2, 2, 1])})
    assert Posterior.from_mcmc(mcmc, "c").partition().tolist() == [0, 0, 1, 1, 0]
    with pytest.raises(ValueError, match=r"They hold: 'c'\."):
        Posterior.from_mcmc(mcmc, "ids")
    with pytest.raises(ValueError, match="as sample_process makes them"):
        Posterior.from_mcmc(mcmc, "c", model_args=())


@pytest.mark.slow
def test_a_dropped_latent_site_is_not_replaced_by_its_prior():
    mcmc = run_forward(regression, *ARGS, extra_fields=("~z.theta", "~z.mu_cluster"))
    assert len(Posterior.from_mcmc(mcmc, "mu").table()) == 3
    with pytest.raises(ValueError, match=r"latent sites \['theta'\]"):
        Posterior.from_mcmc(mcmc, "mu", model_args=ARGS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sequence": None}, ValueError, r"batch shape \(2,\).*sequence="),
        ({"sequence": 2}, ValueError, "sequence="),
        ({"sequence": 0.0}, ValueError, "sequence="),
        ({"length": 6}, ValueError, "draws end at 5"),
        ({"y": [1, 2, 3]}, ValueError, "y has 3 entries"),
        ({"likelihood": poisson}, ValueError, "needs model_args"),
        ({"model_args": np.zeros(5)}, TypeError, "tuple"),
    ],
)
def test_bad_options(ragged, options, error, message):
    with pytest.raises(error, match=message):
        Posterior.from_mcmc(ragged[0], "rate", **{"sequence": 1} | options)


def test_bad_runs(ragged):
    with pytest.raises(ValueError, match="in the model it is 3"):
        Posterior.from_mcmc(ragged[0], "rate", sequence=1, length=5, model_args=ragged[1])
    with pytest.raises(ValueError, match=r"mcmc\.run first"):
        Posterior.from_mcmc(MCMC(NUTS(regression), num_warmup=1, num_samples=1), "mu")
    with pytest.raises(TypeError, match="MCMC, not dict"):
        Posterior.from_mcmc({}, "mu")
