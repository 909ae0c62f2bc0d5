import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.copynumber.agreement import uncovered
from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.copynumber.calling.point_segments import (
    NoiseScales,
    Tolerance,
    median_levels,
    simplify,
)
from numpyro_betagos.copynumber.sampling import draws as draws_module
from numpyro_betagos.copynumber.sampling.draws import LevelDraws, RunRecorder, joined_chains
from tests.copynumber.profiles import call, draws_of, profile, use_sampler


def merged(size, level, tolerance, *walls):
    return simplify(size, level, NoiseScales(0.2), tolerance, np.array([0, *walls, size.sum()]))


def dense(draws, *span):
    return np.hstack([np.repeat(x, np.diff(edges), axis=1) for edges, x in draws.blocks(*span)])


@given(st.integers(0, 2**16), st.integers(0, 19), st.integers(1, 20))
def test_runs_give_back_the_draws(seed, start, size):
    levels = np.random.default_rng(seed).integers(2, size=(2, 3, 40)).cumsum(2) // 4 * 0.5
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(draws_module, "_BLOCK_VALUES", 6 * (1 + seed % 9))
        found = dense(draws_of(levels), start, start + size)
    np.testing.assert_array_equal(found, levels.reshape(6, 40)[:, start : start + size])


def test_chains_with_too_many_runs_are_thinned_alike(monkeypatch):
    monkeypatch.setattr(draws_module, "_RUNS_ALWAYS_KEPT", 0)
    recorders, count = [RunRecorder(), RunRecorder()], np.arange(50.0)
    for recorder, cluster in zip(recorders, [np.arange(10) % 2, np.zeros(10, int)], strict=True):
        clusters = np.tile(cluster, (50, 1))
        traces = dict.fromkeys(["tau", "num_clusters", "log_density"], count)
        recorder.add(Draws(clusters, clusters, np.stack([count, -count], 1), traces))
    draws = LevelDraws(10, *joined_chains(recorders))
    assert dense(draws)[:, 0].tolist() == 2 * list(range(0, 50, 4))
    assert draws.traces["tau"].shape == (2, 50)


def test_an_uncertain_edge_gives_one_breakpoint_at_its_median():
    levels = np.arange(100) >= np.array([[47, 48, 50, 51, 55]])[..., None]
    assert merged(*median_levels(draws_of(1.0 * levels)), Tolerance()).tolist() == [0, 50, 100]


def test_slight_and_short_changes_are_merged():
    size, level = np.array([500, 500, 2, 500, 3, 100]), np.array([0, 0.08, 0.7, 0.08, -25, 0.08])
    assert merged(size, level, Tolerance()).tolist() == [0, 1502, 1505, 1605]
    assert merged(size, level, Tolerance(), 7).tolist() == [0, 7, 1502, 1505, 1605]
    assert merged(size, level, Tolerance(0, 0, 0)).tolist() == [0, *np.cumsum(size)]


def test_a_step_is_weighed_against_noise_and_waves_however_noisy_one_probe_is():
    size, level, walls = np.array([300, 300]), np.array([0.26, 0.46]), np.array([0, 600])
    assert len(simplify(size, level, NoiseScales(0.3), Tolerance(), walls)) == 3
    assert len(simplify(size, level, NoiseScales(0.3, 0.1, 50), Tolerance(), walls)) == 2


@given(st.lists(st.tuples(st.integers(1, 50), st.floats(-2, 2)), min_size=1, max_size=30))
def test_segments_differ_by_the_least_step(pieces):
    size, level = map(np.array, zip(*pieces, strict=True))
    edges = merged(size, level, Tolerance(1, 1))
    assert (edges[0], edges[-1]) == (0, size.sum())
    means = np.add.reduceat(np.repeat(level, size), edges[:-1]) / np.diff(edges)
    assert (np.abs(np.diff(means)) > 0.3 - 1e-9).all()


def test_a_gain_does_not_spread_over_probes_that_are_surely_neutral(monkeypatch):
    use_sampler(monkeypatch)
    calls = call(profile(chr1=[(0, 30), (0.3, 70)]), neutral=0, segment_penalty=1e4)
    assert calls.segments["call"].tolist() == ["neutral", "gain"]


@given(st.integers(0, 2**16), st.sampled_from([0, 0.5, 0.9]), st.integers(1, 3))
def test_sure_runs_lie_in_segments_of_their_call_whatever_the_tolerance(seed, fraction, tied):
    rng = np.random.default_rng(seed)
    level = rng.choice([-2, -0.5, 0, 0.16, 0.5, 2], 12).repeat(rng.integers(1, 9, 12))
    shifts = rng.integers(-1, 2, 20)
    levels = np.array([np.roll(level, k) + rng.normal(0, 0.05) for k in shifts]).reshape(2, 10, -1)
    table = profile(noise=0.1, chr1=[(0, len(level))]).assign(pos=1 + np.arange(len(level)) // tied)
    with pytest.MonkeyPatch.context() as patch:
        use_sampler(patch, lambda *_: [{"chr1": draws_of(levels)}])
        calls = call(table, neutral=0, segment_penalty=1e4, region_fraction=fraction)
    assert not uncovered(calls).any()
    assert calls.segments["num_probes"].sum() == len(level)
    if len(uncovered(calls)):
        calls.segments["call"] = "neutral"
        assert uncovered(calls).all()
