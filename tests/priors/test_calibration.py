import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import numpyro_betagos as bg
from numpyro_betagos import BetaGOS, calibrate

N = 100


def summaries(prior):
    return {
        "clusters": float(bg.expected_clusters(prior)),
        "clusters_sd": float(bg.num_clusters_variance(prior)) ** 0.5,
        "run_length": float(bg.expected_run_length(prior)),
    }


def assert_meets(prior, targets):
    reached = summaries(prior)
    assert {name: reached[name] for name in targets} == pytest.approx(targets, rel=2.1e-3)


def test_clusters_alone_give_the_papers_priors():
    prior = calibrate(N, np.sum(2 / (2 + np.arange(N))))
    assert_allclose(prior.alpha, 2 + np.arange(N), rtol=1e-4)
    assert_allclose([prior.beta[0], prior.innovation[-1]], [1, 0])
    assert_allclose(calibrate(N, 4, memory="short").alpha, 3, rtol=1e-4)
    assert prior.alpha.dtype == jax.numpy.zeros(1).dtype


@given(
    st.floats(-1.5, 1.5),
    st.floats(-1, 1),
    st.sampled_from([0, 0.01, 0.2]),
    st.booleans(),
    st.sets(st.sampled_from(["clusters_sd", "run_length"])),
)
def test_whatever_a_prior_implies_is_reached(log_alpha, log_beta, innovation, grows, names):
    known = BetaGOS(10**log_alpha + grows * np.arange(N), 10**log_beta, innovation=innovation)
    targets = {name: summaries(known)[name] for name in ["clusters", *names]}
    assert_meets(calibrate(N, **targets), targets)


@pytest.mark.parametrize(
    "targets",
    [{"clusters": 1}, {"clusters": N}, {"run_length": 8}, {"clusters": 5, "run_length": N / 5}],
)
def test_targets_at_the_edges(targets):
    assert_meets(calibrate(N, **targets), targets)


def test_runs_use_innovation_unless_it_is_held():
    assert calibrate(N, 5, run_length=12).innovation[-1] > 0.01
    for innovation in (0.0, 0.005):
        prior = calibrate(N, 5, run_length=12, innovation=innovation)
        assert_allclose(prior.innovation[-1], innovation)
        assert_meets(prior, {"clusters": 5, "run_length": 12})


@pytest.mark.parametrize("targets", [{"run_length": 30}, {"clusters": 3, "run_length": 12}])
def test_free_persistence_gives_runs_whose_levels_recur(targets):
    prior = calibrate(N, **targets, persistence=None)
    assert_meets(prior, targets)
    assert (prior.alpha[-1] > N - 1, prior.innovation[-1], prior.persistence[-1] > 0.5) == (1, 0, 1)


def test_a_held_persistence_leaves_innovation_the_rest():
    prior = calibrate(N, 6, run_length=15, persistence=0.9)
    assert_meets(prior, {"clusters": 6, "run_length": 15})
    assert_allclose(prior.persistence[-1], 0.9)
    with pytest.raises(ValueError, match="sum to less than 1"):
        calibrate(N, 6, innovation=0.2, persistence=0.9)


def test_one_observation():
    assert calibrate(1, 1).length == 1


@pytest.mark.parametrize(
    ("given", "name", "value"),
    [
        ({"clusters": 5}, "clusters_sd", 0.5),
        ({"clusters": 5, "memory": "short"}, "clusters_sd", 20),
        ({"clusters": 5, "memory": "short"}, "run_length", 2),
        ({"clusters": 5, "run_length": 12}, "clusters_sd", 1),
        ({"innovation": 0.1}, "clusters", 5),
    ],
)
def test_the_error_gives_a_range_that_is_reachable_and_tight(given, name, value):
    with pytest.raises(ValueError, match=f"{name}={value} is out of reach") as caught:
        calibrate(N, **given, **{name: value})
    ranges = re.findall(r"(\w+) memory reaches (\S+) to (\d+\.?\d*)", str(caught.value))
    assert ranges
    for memory, low, high in ranges:
        options = given | {"memory": memory}
        for inside in (1.01 * float(low), 0.99 * float(high)):
            assert_meets(calibrate(N, **options, **{name: inside}), {name: inside})
        for outside in (0.95 * float(low), 1.05 * float(high)):
            with pytest.raises(ValueError, match="out of reach"):
                calibrate(N, **options, **{name: outside})


def test_the_first_target_at_fault_is_blamed():
    with pytest.raises(ValueError, match=r"^clusters=5 is out of reach.*10\.9 to 100"):
        calibrate(N, 5, clusters_sd=2, innovation=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give clusters"),
        ({"clusters_sd": 2}, "needs clusters"),
        ({"clusters": 0.5}, "range is 1 to 100"),
        ({"clusters": np.nan}, "clusters must be a"),
        ({"run_length": 101}, "range is 1 to 100"),
        ({"clusters": 5, "run_length": 30}, "longest reachable is 20"),
        ({"clusters": 5, "clusters_sd": -1}, "must be a positive"),
        ({"clusters": "5"}, "clusters must be a"),
        ({"clusters": 5, "memory": "medium"}, "memory must be"),
        ({"clusters": 5, "innovation": 1}, "innovation must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        calibrate(N, **arguments)
