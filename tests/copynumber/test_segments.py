import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.copynumber import draws as draws_module
from numpyro_betagos.copynumber.draws import LevelDraws, RunRecorder
from numpyro_betagos.copynumber.segments import Tolerance, segment_edges, simplify
from tests.copynumber.profiles import draws_of


def dense(draws, *span):
    return np.hstack([np.repeat(x, np.diff(edges), axis=1) for edges, x in draws.blocks(*span)])


@given(st.integers(0, 2**16), st.integers(0, 19), st.integers(1, 20))
def test_runs_give_back_the_draws(seed, start, size):
    levels = np.random.default_rng(seed).integers(2, size=(2, 3, 40)).cumsum(2) // 4 * 0.5
    found = dense(draws_of(levels), start, start + size)
    np.testing.assert_array_equal(found, levels.reshape(6, 40)[:, start : start + size])


def test_chains_with_too_many_runs_are_thinned_alike(monkeypatch):
    monkeypatch.setattr(draws_module, "_RUNS_ALWAYS_KEPT", 0)
    recorders, count = [RunRecorder(), RunRecorder()], np.arange(50.0)
    for recorder, cluster in zip(recorders, [np.arange(10) % 2, np.zeros(10, int)], strict=True):
        clusters = np.tile(cluster, (50, 1))
        traces = dict.fromkeys(["tau", "num_clusters", "log_density"], count)
        recorder.add(Draws(clusters, clusters, np.stack([count, -count], 1), traces))
    draws = LevelDraws.from_recorders(10, recorders)
    assert dense(draws)[:, 0].tolist() == 2 * list(range(0, 50, 4))
    assert draws.traces["tau"].shape == (2, 50)


def test_an_uncertain_edge_gives_one_breakpoint_at_its_median():
    levels = np.arange(100) >= np.array([[47, 48, 50, 51, 55]])[..., None]
    assert segment_edges(draws_of(1.0 * levels), 0.2).tolist() == [0, 50, 100]


def test_slight_and_short_changes_are_merged():
    size, level = np.array([500, 500, 2, 500, 3, 100]), np.array([0, 0.1, 0.7, 0.1, -25, 0.1])
    assert simplify(size, level, 0.2, Tolerance()).tolist() == [0, 1502, 1505, 1605]
    assert simplify(size, level, 0.2, Tolerance(0, 0)).tolist() == [0, *np.cumsum(size)]


@given(st.lists(st.tuples(st.integers(1, 50), st.floats(-2, 2)), min_size=1, max_size=30))
def test_segments_differ_by_the_least_step(pieces):
    size, level = map(np.array, zip(*pieces, strict=True))
    edges = simplify(size, level, 0.2, Tolerance(1, 1))
    assert (edges[0], edges[-1]) == (0, size.sum())
    means = np.add.reduceat(np.repeat(level, size), edges[:-1]) / np.diff(edges)
    assert (np.abs(np.diff(means)) > 0.25 - 1e-9).all()
