import tracemalloc

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import Posterior


@pytest.fixture(scope="module")
def cluster():
    # Both large and small clusters, which the matrix treats differently.
    return np.random.default_rng(0).geometric(0.3, (2, 15, 60)) - 1


def test_coclustering_band_and_changes_match_the_definition(cluster):
    expected = (cluster[..., :, None] == cluster[..., None, :]).mean(axis=(0, 1))
    posterior = Posterior(cluster)
    np.testing.assert_allclose(posterior.coclustering(), expected)
    np.testing.assert_allclose(posterior.coclustering(start=5, stop=9), expected[5:9, 5:9])
    band = posterior.coclustering_band(max_lag=70)
    for lag in (1, 7, 59, 70):
        np.testing.assert_allclose(band[lag][lag:], np.diagonal(expected, lag))
        assert band[lag][:lag].isna().all()
    np.testing.assert_allclose(posterior.change_probability(), 1 - band[1])


def test_no_summary_depends_on_the_numbering(make_fit):
    fit = make_fit()
    swap = np.random.default_rng(1).integers(2, size=(2, 60, 1))
    switched = make_fit(samples={"cluster": 10**12 * (fit.samples["cluster"] ^ swap)})
    for method in ("table", "segments", "clusters", "coclustering", "coclustering_band"):
        pd.testing.assert_frame_equal(getattr(switched, method)(), getattr(fit, method)())
    assert switched.predictive_density(0.3) == pytest.approx(fit.predictive_density(0.3))


def test_tables_carry_the_index_and_describe_average_levels(make_fit):
    days = pd.date_range("2024-03-20", periods=30, tz="Europe/Rome", name="day")
    fit = make_fit(index=days, missing=[4])
    table, segments, clusters = fit.table(prob=0.8), fit.segments(prob=0.8), fit.clusters()
    mu = fit.samples["mu"].reshape(-1, 30)
    pd.testing.assert_index_equal(table.index, days)
    np.testing.assert_allclose(table["upper"], np.quantile(mu, 0.9, axis=0))
    assert table["segment"].tolist() == [0] * 10 + [1] * 10 + [2] * 10
    assert table.iloc[4].isna().tolist() == [column == "y" for column in table]
    assert segments["start"].tolist() == days[[0, 10, 20]].tolist()
    assert segments["end"].tolist() == days[[9, 19, 29]].tolist()
    assert segments["cluster"].tolist() == [0, 1, 0]
    assert segments["lower"][1] == pytest.approx(np.quantile(mu[:, 10:20].mean(axis=1), 0.1))
    assert segments["change"][1] == pytest.approx(np.mean(mu[:, 9] != mu[:, 10]))
    assert clusters[["size", "segments"]].to_numpy().tolist() == [[20, 2], [10, 1]]
    assert clusters["end"].tolist() == days[[29, 19]].tolist()
    assert clusters["level"][0] == pytest.approx(np.delete(mu, np.s_[10:20], axis=1).mean())
    assert "30 observations (1 missing)" in repr(fit)
    assert "2 clusters in 3 segments" in repr(fit)


def test_a_series_gives_its_index_and_name(cluster):
    y = pd.Series(np.arange(60.0), pd.MultiIndex.from_product([["a", "b"], range(30)]), name="flow")
    posterior = Posterior(cluster, y=y)
    assert posterior.name == "flow"
    assert posterior.segments()["start"][0] == ("a", 0)


def test_vector_atoms_get_a_column_for_each_component(cluster):
    table = Posterior(cluster, level=np.stack([cluster, -2.0 * cluster], axis=-1)).clusters()
    np.testing.assert_allclose(table["level_1"], -2 * table["level_0"])
    np.testing.assert_allclose(table["lower_1"], -2 * table["upper_0"])


def test_moments_over_every_iteration_replace_a_few_stored_draws(make_fit):
    moments = {"mean": np.arange(30.0), "sd": np.full(30, 2.0), "change": np.full(29, 0.25)}
    traces = dict.fromkeys(["tau", "num_clusters", "log_density"], np.tile([2, 2, 2, 3], (2, 50)))
    fit = make_fit(draws=5, moments=moments, traces=traces)
    table = fit.table(prob=0.95)
    np.testing.assert_allclose(table["upper"], np.arange(30) + 2 * 1.959964)
    assert (table["change"][1:] == 0.25).all()
    assert fit.num_clusters_pmf().to_dict() == {2: 0.75, 3: 0.25}


def test_changing_a_result_does_not_change_the_posterior(make_fit):
    fit = make_fit()
    partition, table = fit.partition(), fit.table()
    partition.iloc[:], table.loc[:, "cluster"] = 7, 7
    assert fit.partition().max() == 1


def test_one_observation_and_one_draw(make_fit):
    fit = make_fit(1, draws=1)
    assert fit.segments()[["start", "end", "size"]].to_numpy().tolist() == [[0, 0, 1]]
    assert fit.coclustering().to_numpy().tolist() == [[1]]
    assert "1 observation, 2 chains of 1 draw\n" in fit.summary()
    assert fit.forecast(3).table().shape[0] == 3


def test_memory_is_linear_on_a_long_sequence(make_fit):
    fit = make_fit(200_000, draws=4)
    tracemalloc.start()
    segments, table, forecast = fit.segments(), fit.table(), fit.forecast(5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * 200_000
    assert (len(segments), len(table), forecast.index[0]) == (3, 200_000, 200_000)
    with pytest.raises(ValueError, match=r"5,000.*coclustering_band"):
        fit.coclustering()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ids: Posterior(ids[0]), "chain, draw, n"),
        (lambda ids: Posterior(ids - 1), "non-negative"),
        (lambda ids: Posterior(ids, level=ids[..., 1:]), "levels have shape"),
        (lambda ids: Posterior(ids, y=[1, 2]), "y has 2 entries"),
        (lambda ids: Posterior(ids, index=[1, 2]), "index has 2 entries"),
        (lambda ids: Posterior(ids).table(prob=90), "between 0 and 1"),
        (lambda ids: Posterior(ids).coclustering_band(max_lag=0), "whole number"),
        (lambda ids: Posterior(ids).forecast(), "model_args"),
        (lambda ids: Posterior(ids).plot("pie"), "kind must be one of"),
    ],
)
def test_bad_input(cluster, call, message):
    with pytest.raises(ValueError, match=message):
        call(cluster)
