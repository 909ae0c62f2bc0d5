import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.copynumber.calling import summaries
from numpyro_betagos.copynumber.calling.cutoffs import Baseline, Cutoffs, Distances
from numpyro_betagos.copynumber.calling.probe_positions import overlapping, spans, untie_edges
from numpyro_betagos.copynumber.calling.rules import CallRules
from tests.copynumber.profiles import draws_of

DISTANCES, NONE = Distances(0.3, 0.3, 1.3, 1, 1), np.zeros(99)
CUTOFFS = Cutoffs(Baseline(np.zeros(1), (0, 99)), DISTANCES, DISTANCES, NONE, NONE, CallRules())
COLUMNS = [*summaries.SUMMARIES, "p_deep_deletion"]
LEVELS = (
    np.random.default_rng(0).normal(size=(2, 15, 12)).astype("f4").repeat([1, 2, 4] * 4, axis=2)
)
FLAT = LEVELS.reshape(30, -1)


class ShortBlocks:
    """The same draws, yielded five probes at a time."""

    num_draws, chain = 30, np.repeat([0, 1], 15)

    def blocks(self, start=0, stop=FLAT.shape[1]):
        for first in range(start, stop, 5):
            edges = np.arange(first, min(first + 5, stop) + 1)
            yield edges, FLAT[:, edges[:-1]]


def dense_summaries(levels):
    """From (draw, probe) levels of one interval, the slow way."""
    mean = levels.mean(1)
    shares = [
        (state.mean(1) > 0.5).mean()
        for state in (levels < -0.3, levels > 0.3, levels > 1, levels < -1.3)
    ]
    return [mean.mean(), *np.quantile(mean, [0.025, 0.975]), *shares]


@pytest.fixture(params=["stored", "short blocks"])
def draws(request):
    return draws_of(LEVELS) if request.param == "stored" else ShortBlocks()


def test_pieces_match_the_dense_draws(draws):
    found = summaries.summarise_pieces(draws, CUTOFFS)
    table = np.column_stack([found[name] for name in COLUMNS]).repeat(found["size"], 0)
    np.testing.assert_allclose(table, [dense_summaries(y[:, None]) for y in FLAT.T], atol=1e-5)


def test_every_interval_matches_the_dense_draws(draws, monkeypatch):
    monkeypatch.setattr(summaries, "_INTERVALS_AT_ONCE", 50)
    first, stop = np.random.default_rng(1).permutation(np.triu_indices(FLAT.shape[1] + 1), axis=1)
    found = summaries.summarise_intervals(draws, first, stop, CUTOFFS)
    pairs = zip(first, stop, strict=True)
    expected = [dense_summaries(FLAT[:, a:b]) if b > a else [np.nan] * 7 for a, b in pairs]
    table = np.column_stack([found[name] for name in COLUMNS])
    np.testing.assert_allclose(table, expected, atol=1e-5)


def test_a_call_that_only_one_chain_makes_is_disputed():
    levels = np.zeros((2, 5, 3))
    levels[0, :, 1:] = levels[1, :, 2] = 0.6
    found = summaries.summarise_pieces(draws_of(levels), CUTOFFS)
    assert found["disputed"].repeat(found["size"]).tolist() == [False, True, False]


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(0, 8), st.booleans()), min_size=1))
def test_segments_of_tied_and_overlapping_bins_are_disjoint_and_hold_their_bins(bins):
    start, width, cut = np.array(sorted(bins)).T
    edges = untie_edges(np.unique([0, *np.flatnonzero(cut), len(bins)]), start)
    first, last = spans(edges, start, start + width)
    assert (first[1:] > last[:-1]).all()
    assert (first.repeat(np.diff(edges)) <= start).all()
    assert (start <= last.repeat(np.diff(edges))).all()


def test_a_region_holds_the_bins_that_it_touches():
    start = np.array([1, 11, 31])
    regions = np.array([(10, 11), (11, 20), (21, 30), (40, 99), (41, 99)]).T
    first, stop = overlapping(start, start + 9, *regions)
    assert [list(range(*pair)) for pair in zip(first, stop, strict=True)] == [
        [0, 1],
        [1],
        [],
        [2],
        [],
    ]
