"""What is learned of a sample before sampling, and the verdict on it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.copynumber.calling.inputs import Sample, Track
from numpyro_betagos.copynumber.noise.empty_bins import is_empty, scattered
from numpyro_betagos.copynumber.noise.precisions import find_precisions
from numpyro_betagos.copynumber.noise.tails import choose_df
from numpyro_betagos.copynumber.sampling.breakpoint_rates import offer_rates, release_rates
from tests.copynumber.profiles import call, profile, use_sampler

RNG = np.random.default_rng(0)
WEIGHT, NOISE = RNG.choice([0.73, 0.9, 0.985], 6000), RNG.normal(size=6000)


def precisions(y, weight=None, by_level=True):
    position = np.arange(len(y))
    track = Track(position, position, y, weight, is_empty(y, None))
    return find_precisions(Sample("a", {"1": track}), by_level)["1"]


@pytest.mark.parametrize(
    ("weight", "variance"),
    [(WEIGHT, 1 - WEIGHT), (50 * WEIGHT**8, WEIGHT**-8), (WEIGHT, 1 + 0 * WEIGHT)],
    ids=["one less a variance", "a precision", "meaningless"],
)
def test_the_meaning_of_weights_is_learned(weight, variance):
    product = precisions(0.1 * NOISE * np.sqrt(variance), weight) * variance
    assert product.max() / product.min() < 1.35


def test_noise_that_grows_in_losses_is_learned_and_spares_short_events():
    level = np.repeat([0, -0.6, 0, -0.6, 0.5], [2000, 2000, 990, 10, 1000])
    y = level + NOISE * np.where(level < 0, 0.2, 0.1)
    found = precisions(y)
    neutral = np.median(found[:2000])
    assert [np.median(found[a : a + 500]) / neutral for a in (2500, 5200)] == pytest.approx(
        [0.25, 1], rel=0.2
    )
    assert found[4990:4993].min() > 1.5 * np.median(found[2500:3000])
    assert set(precisions(y, by_level=False)) == {1}


@pytest.mark.parametrize("length", [10, 13])
def test_frequent_breakpoints_are_not_taken_for_noise(length):
    found = precisions(np.resize(np.repeat([0, 0.6], [30 - length, length]), 6000) + 0.03 * NOISE)
    assert found.max() / found.min() < 1.2


def test_a_run_of_empty_bins_is_weighed_against_the_sample_s_own_gaps():
    clean, patchy = np.zeros(2000, bool), np.random.default_rng(1).random(2000) < 0.1
    ends = np.zeros(2000, bool)
    for empty in (clean, patchy):
        empty[99:104], empty[499:513] = [0, 1, 1, 1, 0], [0, *[1] * 12, 0]
    assert not scattered([clean], ends)[0].any()
    assert np.flatnonzero(patchy & ~scattered([patchy], ends)[0]).tolist() == list(range(500, 512))


def test_a_depth_that_rounds_to_zero_is_not_an_empty_bin():
    assert is_empty(np.array([-0.5, -9, -9, -20]), np.array([0, 0, 1, 1])).tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(("df", "least", "most"), [(4, 5, 6), (1e6, 100, 1000)])
def test_many_probes_get_tails_that_waves_need_not_make_up_for(df, least, most):
    noise = np.random.default_rng(0).standard_t(df, 400_000)
    assert least <= choose_df(np.abs(np.diff(noise))) <= most


@pytest.mark.parametrize(("df", "chosen"), [(3, 5), (1e6, 20)])
def test_the_tails_are_chosen_from_the_differences(df, chosen):
    assert choose_df(np.abs(np.diff(np.random.default_rng(0).standard_t(df, 5000)))) == chosen


@given(st.lists(st.integers(1, 300), min_size=1, max_size=4), st.integers(1, 60))
def test_every_gap_can_be_offered_within_the_bound(sizes, most):
    edges = np.cumsum([0, *sizes])
    rates = offer_rates(5 * NOISE[: edges[-1]], WEIGHT[: edges[-1]].round(), edges, most)
    assert ((rates > 0) & (rates < 1)).all()
    assert rates.sum() <= most * (1 + 1e-6)


def test_both_edges_of_a_focal_event_are_offered_often():
    y = NOISE + np.repeat([0, 4, 0], [3000, 6, 2994])
    assert offer_rates(y, 1 + 0 * y, np.array([0, 6000]), 500)[[3000, 3006]].min() > 0.5


def with_gaps(name, share):
    table = profile(name, chr1=[(0, 200)], chr2=[(0, 200)], chrY=[(-20, 400)])
    return table.assign(log2=table["log2"].mask(np.random.default_rng(0).random(800) < share, -20))


@pytest.mark.parametrize("drop", [False, True])
def test_each_sample_gets_a_verdict(monkeypatch, drop):
    fitted = use_sampler(monkeypatch)
    table = pd.concat([with_gaps("a", 0), with_gaps("b", 0.6), with_gaps("c", 0.1)])
    with pytest.warns(UserWarning, match=r"'b' was not called: the capture .* 5\d% of its bins"):
        calls = call(table, drop_low_coverage=drop)
    verdicts = calls.quality.set_index("sample")["quality"].to_dict()
    assert (fitted, verdicts) == (["a", "c"], {"a": "good", "c": "poor", "b": "failed"})
    assert calls.samples["quality"].tolist() == ["good", "poor"]
    assert (calls.probes["log2"] == -20).any() != drop
    assert ("Rows dropped, low coverage" in calls.summary()) == drop
    assert ("were taken for gaps" in calls.summary()) != drop


@pytest.mark.parametrize(
    ("exclude", "kept"),
    [
        ("m", "1 X Un_a 2_random"),
        (["*_random", "chrUn*"], "1 X M"),
        ("non-primary", "1 X"),
        ("9", "1 X M Un_a 2_random"),
    ],
)
def test_contigs_can_be_excluded(monkeypatch, exclude, kept):
    use_sampler(monkeypatch)
    names = ["chr1", "chrX", "chrM", "chrUn_a", "chr2_random"]
    calls = call(profile(**dict.fromkeys(names, ((0, 9),))), exclude=exclude)
    assert {name[3:] for name in calls.segments["chrom"]} == set(kept.split())
    assert calls.dropped["count"].sum() == 9 * (5 - len(kept.split()))
    assert ("No contig was excluded by 9" in calls.summary()) == (exclude == "9")


def test_only_a_chromosome_with_hundreds_of_breakpoints_holds_some():
    cases = [(30_000, 10), (30_000, 300), (300, 30)]  # probes and segments
    level = np.concatenate([np.arange(size) * count // size % 2 for size, count in cases])
    y, edges = np.random.default_rng(0).normal(level, 0.25), np.array([0, 30_000, 60_000, 60_300])
    release = release_rates(offer_rates(y, 16 + 0 * y, edges, 2048), edges)
    assert [set(part) for part in np.split(release, edges[1:-1])] == [{1}, {7 / 8}, {1}]
