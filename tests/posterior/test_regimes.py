import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from numpyro_betagos import Fit, Posterior, Segmentation
from numpyro_betagos.posterior.summaries import regimes

TRUTH = np.repeat([0, 1, 0, 2, 1], [20, 10, 30, 25, 15])


def posterior_of(regime, means, *, draws=400):
    """Atoms as exact as unit-free noise of 0.5 makes them, under ids shuffled in every draw."""
    rng, means = np.random.default_rng(0), np.asarray(means, float)
    regime = np.broadcast_to(regime, (draws, len(TRUTH)))
    cluster, level = [], []
    for row in regime:
        sizes = np.maximum(np.bincount(row, minlength=len(means)), 1)
        atoms = (means.T + 0.5 * rng.normal(size=means.T.shape) / np.sqrt(sizes)).T
        cluster.append(rng.permutation(len(means))[row])
        level.append(atoms[row])
    chains = (np.reshape(part, (2, draws // 2, *np.shape(part)[1:])) for part in (cluster, level))
    return Posterior(next(chains), level=next(chains))


def varied(where, cluster):
    """The truth, but a quarter of the draws put some observations in this cluster."""
    regime = np.tile(TRUTH, (400, 1))
    regime[::4, where] = cluster
    return regime


def test_switched_labels_give_the_true_regimes():
    posterior = posterior_of(TRUTH, [0, 3, -4])
    table, errors = posterior.regimes(prob=0.8), 0.5 / np.sqrt([50, 25, 25])
    np.testing.assert_allclose(table["level"], [0, 3, -4], atol=0.02)
    np.testing.assert_allclose(table["upper"] - table["lower"], 2 * 1.2816 * errors, rtol=0.15)
    np.testing.assert_allclose(table["share"], [0.5, 0.25, 0.25])
    np.testing.assert_allclose(table["mean_duration"], [25, 12.5, 25])
    steps = np.array([[48, 1, 1], [1, 23, 0], [0, 1, 24]])
    np.testing.assert_allclose(posterior.transitions(), steps / steps.sum(1, keepdims=True))
    np.testing.assert_array_equal(posterior.regime_probabilities(), np.eye(4)[TRUTH])
    np.testing.assert_array_equal(posterior.partition(), TRUTH)


def test_a_cluster_unlike_any_regime_is_unmatched():
    posterior = posterior_of(varied(slice(40, 46), 3), [0, 3, -4, 1.5])
    unmatched = posterior.regime_probabilities()["unmatched"]
    np.testing.assert_array_equal(unmatched, 0.25 * np.isin(range(100), range(40, 46)))
    table = posterior.regimes()
    assert table["share"].sum() == pytest.approx(1 - unmatched.mean())
    assert abs(table.loc[0, "level"]) < 0.02


def test_a_second_cluster_at_a_regimes_level_belongs_to_it():
    posterior = posterior_of(varied(slice(0, 20, 2), 3), [0, 3, -4, 0])
    assert posterior.regime_probabilities()["unmatched"].max() < 0.005
    assert posterior.regimes().loc[0, "mean_duration"] == pytest.approx(25, abs=0.1)


def test_a_regime_that_some_draws_lack_is_described_by_the_others():
    posterior = posterior_of(varied(TRUTH == 2, 0), [0, 3, -4])
    row = posterior.regimes().loc[2]
    assert list(row[["matched", "share", "share_lower", "mean_duration"]]) == [0.75, 0.1875, 0, 25]
    assert row["level"] == pytest.approx(-4, abs=0.03)
    assert list(posterior.regime_probabilities().loc[70]) == [0.25, 0, 0.75, 0]


def test_vector_atoms_must_agree_in_every_component():
    posterior = posterior_of(varied(slice(40, 46), 3), [[0, 1], [3, 1], [-4, 2], [0, 5]])
    np.testing.assert_allclose(posterior.regimes()["level_1"], [1, 1, 2], atol=0.02)
    assert posterior.regime_probabilities().loc[42, "unmatched"] == 0.25


@settings(max_examples=25, deadline=None)
@given(arrays(int, st.tuples(st.integers(1, 5), st.integers(1, 8)), elements=st.integers(0, 3)))
def test_tables_add_up_and_ignore_the_numbering(cluster):
    first, second = (Posterior(ids[None], level=cluster[None]) for ids in (cluster, 3 - cluster))
    for method in (Posterior.regimes, Posterior.transitions, Posterior.regime_probabilities):
        pd.testing.assert_frame_equal(method(first), method(second))
    chances, table = first.regime_probabilities(), first.regimes()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(chances.mean().iloc[:-1], table["share"])
    np.testing.assert_allclose(first.transitions().dropna().sum(axis=1), 1)
    assert list(table.index) == list(first.clusters().index)


def test_labels_alone_have_shares_and_durations():
    table = Posterior(TRUTH[None, None]).regimes()
    assert not table.filter(like="level").size
    assert list(table["mean_duration"]) == [25, 12.5, 25]


def test_a_sequence_of_a_plate(ragged):
    table = Posterior.from_mcmc(ragged[0], "rate", sequence=1, length=3).regimes()
    np.testing.assert_allclose(table[["level", "share"]], [[2, 2 / 3], [9, 1 / 3]])


@pytest.mark.parametrize(
    ("kind", "file"),
    [(Fit, "fit/fit.npz"), (Segmentation, "second/counts/segmentation.npz")],
)
def test_released_files_have_regimes(kind, file, request):
    result = kind.load(request.config.rootpath / "tests/released/data" / file)
    chances = result.regime_probabilities()
    assert chances.index.equals(result.index)
    assert list(chances.idxmax(axis=1)) == list(result.partition())
    np.testing.assert_allclose(result.regimes()["level"], result.clusters()["level"], 0.1, 0.1)
    assert len(result.plot("regimes").axes) == 2


def test_tables_too_large_are_refused_but_a_window_is_not(monkeypatch):
    monkeypatch.setattr(regimes, "MAX_CELLS", 8)
    posterior = Posterior(TRUTH[None, None])
    with pytest.raises(ValueError, match="start= and stop="):
        posterior.regime_probabilities()
    with pytest.raises(ValueError, match="3 regimes are too many"):
        posterior.transitions()
    assert posterior.regime_probabilities(start=19, stop=21)[1].to_dict() == {19: 0, 20: 1}


def test_the_plot_shades_each_regime_where_it_lies():
    figure = posterior_of(TRUTH, [0, 3, -4]).plot("regimes")
    for regime, shade in enumerate(figure.axes[0].collections):
        inside = shade.get_paths()[0].contains_points(np.c_[np.arange(1, 99), np.full(98, 0.5)])
        np.testing.assert_array_equal(inside, TRUTH[1:99] == regime)
    assert [text.get_text() for text in figure.legends[0].texts][2:] == ["regime 2", "unmatched"]


def test_regimes_that_several_series_share_keep_their_common_numbers(monkeypatch):
    posterior = posterior_of(TRUTH, [0, 3, -4])
    monkeypatch.setattr(posterior, "_regime", lambda _: np.array([4, 1, 13])[TRUTH])
    assert posterior.regimes()["level"].round().to_dict() == {4: 0, 1: 3, 13: -4}
    assert posterior.transitions().loc[13, 1] == 1 / 25
    assert posterior.regime_probabilities().loc[70, 13] == 1
    names = [text.get_text() for text in posterior.plot("regimes").legends[0].texts]
    assert names == ["regime 1", "regime 4, 13", "unmatched"]
