"""Profiles that break other callers, through the real sampler with its default settings."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import copynumber
from tests.copynumber.profiles import QUICK, profile

FLAT = [(0, 120)]
DROPOUTS = [(0, 30), (0.58, 15), (-20, 1), (0.58, 25), (-20, 1), (0.58, 18), (0, 30)]

CONTIGS = {f"Un{k}": [(np.sin(k) * 2, 1 + k % 2)] for k in range(30)}


@pytest.fixture(scope="module")
def calls():
    tied = profile("tied", 0.1, chr1=[(0, 61), (0.7, 30), (0, 29)], chr2=FLAT)
    gaps = profile("gaps", 0.15, chr1=[(0, 100), (0.58, 60), (0, 140)], chr2=[(0, 200)])
    exons = [(0, 20), (-20, 1), (0, 24), (-0.9, 1), (0, 13), (-20, 1), (0, 25), (-20, 2), (0, 33)]
    panel = profile("panel", 0.05, chr1=exons, chr2=[(0, 39), (-20, 1), (0, 80)])
    plain = [
        profile("dropouts", 0.1, chr1=DROPOUTS, chr2=FLAT),
        profile("deletion", 0.1, chr1=[(0, 60), (-25, 3), (0, 57)], chr2=FLAT),
        profile("one bin", 0.1, chr1=FLAT, chr2=[(0.02, 1)]),
        profile("only bin", chr1=[(0, 1)]),
        profile("no spread", chr1=FLAT, chr2=FLAT),
        profile("no noise", chr1=[(0, 60), (0.5, 30), (0, 30)]),
        profile("no calls", 0.2, chr1=FLAT, chr2=FLAT),
        profile("trisomy", 0.15, chr1=FLAT, chr2=FLAT, chr3=[(0.58, 120)]),
        profile("short gain", 0.25, chr1=FLAT, chr2=[(0, 140), (0.47, 18), (0, 140)]),
        profile("gain in loss", 0.5, chr1=FLAT * 2, chr2=[(-0.7, 120), (0.8, 10), (-0.7, 120)]),
        profile("spike", 0.1, chr1=[(0, 60), (3, 1), (0, 59)], chr2=FLAT),
        profile("contigs", 0.1, chr1=FLAT, chr2=FLAT, **CONTIGS),
        profile("arm", 0.3, chr1=[(0, 500)], chr8=[(0, 300), (0.23, 650)]),
        profile("three, four", 0.3, chr1=[(0, 900)], chr8=[(0.26, 300), (0.485, 300)]),
        profile(
            "plasma", 0.04, chr1=[(0, 60), (0.1, 60)], chr2=FLAT, chr8=[(-0.11, 25), (0.1, 50)]
        ),
        profile("rounded", 0.05, chr1=[(0, 200), (0.5, 50), (0, 150)], chr2=[(0, 300)]).round(1),
        panel.assign(gene=(panel.index // 20).astype(str)),
        gaps.assign(log2=gaps["log2"].mask(np.random.default_rng(0).random(500) < 0.1, -20)),
    ]
    table = pd.concat([*plain, tied.assign(pos=(tied["pos"] + 200) // 300 * 300)])
    table = table.rename(columns={"pos": "start"}).eval("end = start + 450")
    return copynumber.call(table, progress=False)


def called(calls, sample):
    return calls.probes.loc[calls.probes["sample"] == sample, "call"].to_numpy()


def test_isolated_dropouts_do_not_hide_the_gain_around_them(calls):
    assert (called(calls, "dropouts")[30:90] == "gain").sum() >= 58
    gains = calls.segments.query("sample == 'dropouts' and call == 'gain'")
    assert gains["num_probes"].tolist() == [60]
    assert gains["mean"].item() == pytest.approx(0.58, abs=0.05)


def test_a_few_adjacent_bins_without_reads_are_a_deletion(calls):
    assert np.flatnonzero(called(calls, "deletion") == "loss").tolist() == [60, 61, 62]
    loss = calls.segments.query("sample == 'deletion' and call == 'loss'")
    assert loss["mean"].item() == pytest.approx(-25, abs=0.5)


@pytest.mark.parametrize("sample", ["one bin", "only bin", "no spread", "no calls", "spike"])
def test_nothing_is_found_where_there_is_nothing(calls, sample):
    assert set(called(calls, sample)) == {"neutral"}
    assert calls.segments.query("sample == @sample")["chrom"].is_unique


@pytest.mark.parametrize(
    ("sample", "found"),
    [
        ("short gain", "neutral neutral gain neutral"),
        ("gain in loss", "neutral loss gain loss"),
        ("gaps", "neutral gain neutral neutral"),
        ("arm", "neutral neutral gain"),
        ("three, four", "neutral gain gain"),
        ("plasma", "neutral gain neutral loss gain"),
    ],
)
def test_each_event_has_a_segment_and_nothing_else_has(calls, sample, found):
    assert " ".join(calls.segments.query("sample == @sample")["call"]) == found


def test_one_lost_exon_and_two_without_reads_show_in_their_genes(calls):
    altered = calls.genes.query("call != 'neutral'")
    assert altered[["num_lost", "deep_deletion"]].values.tolist() == [[1, False], [2, True]]
    assert calls.genes.query("call == 'neutral'")["num_empty"].sum() == 2


def test_a_lone_probe_is_listed_and_tiny_contigs_are_hardly_called(calls):
    assert calls.outliers.query("sample == 'spike'")["start"].tolist() == [6100]
    assert (called(calls, "contigs") != "neutral").sum() <= 2


def test_a_step_without_noise_is_found_exactly(calls):
    assert np.flatnonzero(called(calls, "no noise") == "gain").tolist() == list(range(60, 90))


def test_a_whole_chromosome_can_be_gained(calls):
    assert called(calls, "trisomy").tolist() == ["neutral"] * 240 + ["gain"] * 120


def test_segments_are_disjoint_and_hold_every_probe(calls):
    groups = calls.segments.groupby(["sample", "chrom"])
    assert not (calls.segments["start"] <= groups["end"].shift()).any()
    assert groups["num_probes"].sum().equals(calls.probes.groupby(["sample", "chrom"]).size())
    assert calls.segments.query("sample == 'tied'")["call"].tolist().count("gain") == 1


def test_every_summary_is_finite(calls):
    assert not calls.failed
    assert np.isfinite(calls.probes.select_dtypes("number")).all(axis=None)
    assert (calls.probes["lower"] <= calls.probes["upper"]).all()


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_the_model_without_waves_makes_the_same_calls():
    table = profile("dropouts", 0.1, chr1=DROPOUTS, chr2=FLAT)
    waves, walks = (copynumber.call(table, progress=False, alpha=a, **QUICK) for a in (None, 0.1))
    columns = ["chrom", "start", "end", "call"]
    pd.testing.assert_frame_equal(walks.segments[columns], waves.segments[columns])
    assert np.isnan([*waves.samples["wave_height"], *walks.samples["wave_height"]]).tolist() == [
        0,
        1,
    ]


@pytest.mark.slow
def test_the_parallel_sweep_makes_the_same_calls():
    # The second has more candidates on one chromosome than a chain of them may hold.
    rearranged = profile("rearranged", 0.03, chr1=[(0, 20), (0.6, 10)] * 120)
    table = pd.concat([profile("dropouts", 0.1, chr1=DROPOUTS, chr2=FLAT), rearranged])
    short = {"num_warmup": 10, "num_samples": 10, "progress": False}
    serial, parallel = (copynumber.call(table, sweep=s, **short) for s in ("serial", "parallel"))
    columns = ["chrom", "start", "end", "call"]
    assert len(serial.segments) == 4 + 240
    pd.testing.assert_frame_equal(parallel.segments[columns], serial.segments[columns])
    assert (parallel.probes["mean"] - serial.probes["mean"]).abs().median() < 0.005


def test_rounded_values_are_not_taken_for_exact_levels(calls):
    truth = np.repeat(["neutral", "gain", "neutral"], [200, 50, 450])
    assert np.mean(called(calls, "rounded") == truth) > 0.99
    assert (calls.segments["sample"] == "rounded").sum() <= 6
