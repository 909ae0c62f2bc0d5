import numpy as np
import pytest
from scipy.signal import lfilter

from numpyro_betagos import Posterior
from numpyro_betagos.posterior.diagnostics import ess, rhat, trace_problems


def autoregressive(correlation, shape):
    return lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_ess_of_an_autoregression(correlation):
    expected = 40_000 * (1 - correlation) / (1 + correlation)
    assert ess(autoregressive(correlation, (4, 10_000))) == pytest.approx(expected, rel=0.12)


def test_rhat_sees_location_scale_and_drift():
    trace = autoregressive(0, (4, 500))
    assert rhat(trace) < 1.01
    assert rhat(trace + np.c_[[0, 0, 0, 1]]) > 1.05
    assert rhat(trace * np.c_[[1, 1, 1, 5]]) > 1.05
    assert rhat(trace[:1] + np.linspace(0, 3, 500)) > 1.05


def test_degenerate_traces():
    assert rhat(np.full((4, 100), 0.1)) == 1
    assert ess(np.full((4, 100), 0.1)) == 400
    assert rhat(np.repeat([[3], [4]], 100, axis=1)) == np.inf
    assert np.isnan([rhat([[1, 2, 3]]), ess([[1]]), rhat([[1, 2, np.nan, 4]])]).all()
    with pytest.raises(ValueError, match="chain, draw"):
        rhat([1, 2, 3, 4])


def test_a_rare_extra_cluster_is_no_disagreement():
    trace = np.full((4, 500), 3)
    trace[0, 100:105] = 4
    assert trace_problems({"num_clusters": trace}) == []


def test_problems_name_the_trace(make_fit):
    healthy = make_fit()
    assert healthy.problems() == []
    apart = make_fit(samples={"tau": healthy.samples["tau"] + np.c_[[0, 0.1]]})
    assert "for tau" in apart.problems()[0]
    assert "Warning: The chains disagree" in apart.summary()
    assert "halves of the chain disagree" in trace_problems({"tau": np.arange(99)[None]})[0]
    broken = make_fit(samples={"log_density": np.full((2, 60), -np.inf)})
    assert "log_density is not finite" in broken.summary()


def test_chains_with_equal_counts_but_different_partitions_disagree():
    cluster = np.repeat([[[0, 0, 1, 1]], [[0, 1, 1, 1]]], 50, axis=1)
    level = np.random.default_rng(0).normal(cluster, 0.1)
    (problem,) = Posterior(cluster, level=level).problems()
    assert "1 of 4 observations, first at position 1" in problem
