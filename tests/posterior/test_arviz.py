"""These run against both ArviZ 0.23 and ArviZ 1."""

import arviz
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

from numpyro_betagos import BetaGOS, to_arviz
from numpyro_betagos.posterior.diagnostics import ess, rhat
from tests.posterior.models import regression, run_forward

DAYS = pd.date_range("2024-03-20", periods=30, name="day")

pytestmark = [
    # Whether importance sampling is reliable is a verdict on the model, not on the conversion.
    pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto"),
]


def elpd(result):
    return result.elpd if hasattr(result, "elpd") else result.elpd_loo


def test_a_fit_has_coordinates_and_only_meaningful_sites(make_fit):
    fit = make_fit(index=DAYS)
    data = fit.to_arviz()
    assert set(data.posterior.data_vars) == {"mu", "tau", "num_clusters", "log_density"}
    np.testing.assert_array_equal(data.posterior["mu"].sel(day=DAYS[7]), fit.samples["mu"][..., 7])
    np.testing.assert_array_equal(data.sample_stats["lp"], fit.samples["log_density"])
    summary = arviz.summary(data, var_names=["mu", "tau"], round_to=6)
    np.testing.assert_allclose(summary["mean"][:30], fit.table()["level"], atol=1e-5)
    arviz.plot_trace(data, var_names=["tau", "num_clusters", "log_density"])
    assert not hasattr(fit.to_arviz(log_likelihood=False), "log_likelihood")


@pytest.mark.parametrize("df", [None, 4.0])
def test_loo_sees_the_observed_values_only(make_fit, df):
    weights = np.r_[0, np.linspace(0.5, 2, 29)]
    fit = make_fit(missing=[3], weights=weights, settings={"df": df})
    data, seen = fit.to_arviz(), np.delete(np.arange(30), [0, 3])
    noise = stats.norm() if df is None else stats.t(df)
    scale = fit.samples["tau"][..., None] / np.sqrt(weights[seen])
    expected = noise.logpdf((fit.y - fit.samples["mu"])[..., seen] / scale) - np.log(scale)
    np.testing.assert_allclose(data.log_likelihood["y"], expected)
    assert data.log_likelihood["observation"].values.tolist() == seen.tolist()
    assert np.isfinite(elpd(arviz.loo(data)))


@pytest.mark.parametrize(
    "index",
    [
        DAYS.tz_localize("Europe/Rome"),
        DAYS.to_period("D"),
        pd.Index([f"é/{i}" for i in range(30)], name="a/b"),
        pd.Index(np.arange(30) // 2, name="chain"),
        pd.MultiIndex.from_product([["a", "b"], range(15)]),
    ],
)
def test_the_netcdf_file_opens_with_any_index(make_fit, tmp_path, index):
    fit = make_fit(index=index, missing=[3])
    fit.to_netcdf(tmp_path / "fit.nc")
    data = arviz.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(data.posterior["mu"], fit.samples["mu"])
    assert len(arviz.summary(data, var_names=["mu"], kind="stats")) == 30


def test_our_diagnostics_are_arviz_s():
    trace = np.random.default_rng(0).normal(size=(4, 400)).cumsum(axis=1) % 5
    assert rhat(trace) == pytest.approx(float(arviz.rhat(trace)))
    assert ess(trace) == pytest.approx(float(arviz.ess(trace)), rel=0.02)


@pytest.fixture(scope="module")
def forward():
    return run_forward(regression, np.zeros(30), np.ones(30))


def test_an_index_labels_the_process_and_the_data(forward):
    data = to_arviz(forward, index=DAYS)
    sites = {"mu", "mu_num_clusters", "theta", "slope", "tau", "log_density"}
    assert set(data.posterior.data_vars) == sites
    assert set(data.posterior.coords) == {"chain", "draw", "day"}
    assert data.log_likelihood["y"].dims == ("chain", "draw", "day")
    assert data.observed_data["y"].sel(day="2024-03-22") == 1
    assert data.sample_stats["diverging"].sum() == 2
    np.testing.assert_array_equal(data.sample_stats["lp"], [np.arange(2, 22)])


def test_coords_and_dims(forward):
    data = to_arviz(
        forward, dims={"y": ["probe"]}, coords={"probe": DAYS, "mu_position": -np.arange(30)}
    )
    assert data.log_likelihood["y"].sel(probe="2024-03-22").shape == (1, 20)
    assert data.posterior["mu_position"][-1] == -29


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index": DAYS[1:]}, "index has 29 labels"),
        ({"coords": {"time": DAYS}}, "labels for 'time'"),
        ({"dims": {"z": ["t"]}}, "not a site"),
        ({"dims": {"y": ["s", "t"]}}, "dims gives 'y'"),
    ],
)
def test_bad_labels(forward, options, message):
    with pytest.raises(ValueError, match=message):
        to_arviz(forward, log_likelihood=False, **options)


def test_padding_and_factors_are_not_observations(ragged, tmp_path):
    mcmc, (y, _) = ragged
    data = to_arviz(mcmc, coords={"series": ["a", "b"]}, dims={"y": ["series", "t"]})
    assert set(data.log_likelihood.data_vars) == set(data.observed_data.data_vars) == {"y"}
    expected = stats.poisson.logpmf([*y[0], *y[1, :3]], [1, 20, 1, 1, 1, 2, 9, 2])
    np.testing.assert_allclose(data.log_likelihood["y"][0, 0], expected, rtol=1e-4)
    assert "".join(data.log_likelihood["series"].values) == "aaaaabbb"
    assert data.posterior["rate"].sel(series="b")[0, 0, 1] == 9
    data.to_netcdf(tmp_path / "run.nc")


def test_atoms_that_were_not_kept_are_named():
    mcmc = run_forward(regression, np.zeros(3), np.zeros(3), extra_fields=("~z.mu_atoms",))
    with pytest.raises(ValueError, match=r"\['mu_atoms'\].*log_likelihood=False"):
        to_arviz(mcmc)
    assert "mu" in to_arviz(mcmc, log_likelihood=False).posterior


def test_bare_labels_gain_a_cluster_count():
    def model():
        numpyro.sample("c", BetaGOS(3.0, 1.0, 5, innovation=0.1))
        numpyro.sample("flips", dist.Bernoulli(0.5).expand([5]).to_event(1))

    data = to_arviz(run_forward(model, held={"c": np.array([0, 0, 2, -1, 1])}))
    assert set(data.posterior.data_vars) == {"c", "c_num_clusters", "flips", "log_density"}
    assert (data.posterior["c_num_clusters"] == 3).all()
