import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.copynumber.calling.cutoffs import Distances
from numpyro_betagos.copynumber.calling.neutral import neutral_level
from numpyro_betagos.copynumber.calling.rules import CALLS, CallRules, decide, q_values


def arrays(pairs):
    return map(np.array, zip(*pairs, strict=True))


def amplification_distance(levels, sizes, rules):
    return Distances(0.15, 0.15, 1.3, 0.8, 1.17).overruled(rules, levels, sizes).broad


def test_a_call_needs_more_than_the_stated_share_of_draws():
    rows = [(0.7, 0, 0), (0.71, 0, 0), (0, 0.71, 0.7), (0, 1, 0.71), (0.4, 0.6, 0)]
    codes = decide(np.array(rows).T, CallRules.paper())
    assert [CALLS[code] for code in codes] == [
        "neutral",
        "loss",
        "gain",
        "amplification",
        "neutral",
    ]


def test_the_papers_amplification_cutoff_is_two_deviations_above_the_gained_probes():
    levels, sizes = arrays([(0, 500), (-1, 40), (0.3, 50), (0.6, 30), (2.0, 5)])
    gained = np.repeat(levels, sizes)[540:]
    cutoff = amplification_distance(levels, sizes, CallRules.paper())
    assert cutoff == pytest.approx(gained.mean() + 2 * gained.std())


@pytest.mark.parametrize(
    ("gains", "low", "high"),
    [
        ([], 1.5, 1.5),
        ([(0.58, 50)], 0.8, 0.8),
        ([(3.0, 10)], 1.5, 1.5),
        ([(1.0, 50), (1.001, 50), (1.02, 3)], 1.1, 1.5),
        ([(0.2, 900), (0.58, 20)], 0.8, 0.8),
    ],
    ids=["no gain", "one trisomy", "one amplicon", "all alike", "mostly faint"],
)
def test_that_cutoff_stays_between_floor_and_ceiling(gains, low, high):
    rules = CallRules(amplification_sd=2, amplification_ceiling=1.5)
    assert low <= amplification_distance(*arrays([(0.0, 500), *gains]), rules) <= high


@given(st.lists(st.integers(0, 10), max_size=12))
def test_q_is_the_mean_error_of_the_regions_at_least_as_probable(tenths):
    p = np.array(tenths) / 10
    expected = [np.mean(1 - p[p >= own]) if own > 0.5 else 1 for own in p]
    np.testing.assert_allclose(q_values(p), expected)


def test_a_region_without_probes_has_no_q_and_changes_no_other():
    np.testing.assert_allclose(q_values(np.array([0.9, np.nan])), [0.1, np.nan])


@pytest.mark.parametrize(
    "bad",
    [
        {"threshold": 0},
        {"threshold": math.nan},
        {"threshold": "0.1"},
        {"min_probability": 70},
        {"min_probability": 0.3},
        {"amplification_sd": -1},
        {"amplification_floor": -1},
        {"amplification_ceiling": 0.5, "amplification_floor": 0.8},
        {"region_fraction": 1},
        {"credible_mass": 95},
        {"segment_penalty": -1},
        {"segment_step": math.inf},
    ],
)
def test_a_bad_threshold_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        CallRules(**bad)


@pytest.mark.parametrize(
    ("states", "chromosomes", "expected"),
    [
        ([(0.02, 900), (0.58, 100)], 22, 0.02),
        ([(-0.12, 800), (0.001, 8), (0.4, 200)], 22, -0.12),
        ([(-0.05, 300), (0.45, 450), (-0.7, 250)], 22, -0.05),
        ([(0.5, 900), (0.0, 100)], 22, 0.5),
        ([(0.58, 100)], 1, 0.0),
        ([(0.58, 80), (0.03, 20)], 1, 0.03),
        ([(0.2, 80), (0.8, 20)], 1, 0.2),
    ],
    ids=[
        "trisomy",
        "short segment at zero",
        "mostly altered",
        "uncentred",
        "lone trisomy",
        "lone and mostly gained",
        "lone and uncentred",
    ],
)
def test_the_neutral_level(states, chromosomes, expected):
    assert neutral_level(*arrays(states), chromosomes) == expected
