"""The tables, with a stand-in for the sampler."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.copynumber.profiles import (
    call,
    cohort,
    draws_of,
    echo_sampler,
    profile,
    runs_of,
    use_sampler,
)

TUMOUR = {
    "chr1": [(0, 40), (0.5, 30), (2.5, 4), (0, 26)],
    "chr2": [(0, 20), (-0.8, 10), (0, 20)],
    "chr3": [(0.5, 25)],
}


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("shift", [0, 0.3])
def test_calls_are_measured_from_the_samples_own_neutral_level(paper, shift):
    table = profile(**TUMOUR)
    calls = call(table.assign(log2=table["log2"] + shift), paper=paper)
    assert runs_of(calls) == [
        ("chr1", 41, 70, "gain"),
        ("chr1", 71, 74, "amplification"),
        ("chr2", 21, 30, "loss"),
        ("chr3", 1, 25, "gain"),
    ]
    assert calls.segments["num_probes"].tolist() == [40, 30, 4, 26, 20, 10, 20, 25]
    assert calls.segments["q_value"].tolist() == [1, 0, 0, 1, 1, 0, 1, 0]
    np.testing.assert_allclose(calls.probes["mean"], calls.probes["log2"], atol=1e-5)
    assert ("far from zero" in calls.summary()) == bool(shift)


def test_thresholds_and_the_neutral_level_can_be_set():
    calls = call(profile(**TUMOUR), paper=True, threshold=0.6)
    assert [run[:3] for run in runs_of(calls)] == [("chr1", 71, 74), ("chr2", 21, 30)]
    assert (calls.settings["alpha"], calls.settings["innovation"]) == (3, 0)
    assert call(profile(chr1=[(0, 9)]), neutral=0.5).runs["call"].tolist() == ["loss"]


def test_the_tolerance_merges_levels_but_no_sure_call():
    table = profile(chr1=[(0, 100), (0.2, 2), (0, 100), (0.5, 30), (0.65, 2), (0.5, 30)])
    strict, loose = call(table), call(table, segment_penalty=1)
    assert runs_of(strict) == runs_of(loose)
    assert strict.segments["num_probes"].tolist() == [100, 2, 100, 62]
    assert loose.segments["num_probes"].tolist() == [100, 2, 100, 30, 2, 30]
    assert len(call(table, segment_penalty=1, segment_step=5).segments) == 4


def test_a_deep_deletion_is_a_loss_with_a_flag_and_a_run_of_its_own():
    table = profile(chr1=[(0, 90), (-1, 10), (-5, 3), (-1, 10)])
    calls = call(table)
    for found in (calls.runs, calls.segments[1:]):
        assert found["call"].tolist() == ["loss"] * 3
        assert found["deep_deletion"].tolist() == [False, True, False]
    assert calls.probes["p_deep_deletion"].sum() == 3
    assert call(table, deep_threshold=0.8).runs["deep_deletion"].tolist() == [True]


def test_genes_are_called_from_their_first_probe_to_their_last():
    table = profile(chr1=[(0, 20), (2.5, 3), (0, 3)])
    genes = ["-"] * 18 + ["A", "A,B", "B", "Antitarget", "B", "1:5-9", "C", "C"]
    table = table.assign(gene=genes, pos=table["pos"].mask(table.index == 25, 10**7))
    assert call(table).genes[["gene", "start", "end", "num_probes", "call"]].values.tolist() == [
        ["A", 1900, 2000, 2, "neutral"],
        ["B", 2000, 2300, 4, "amplification"],
        ["C", 2500, 2500, 1, "neutral"],
        ["C", 10**7, 10**7, 1, "neutral"],
    ]
    assert call(table.drop(columns="gene")).genes.empty


@pytest.mark.parametrize(
    "options", [{"alpha": 0.1}, {"beta": 2}, {"innovation": 0}, {"paper": True}, {"df": 4}]
)
def test_settings_that_leave_the_waves_out_say_so(options):
    assert ("no waves" in call(profile(chr1=[(0, 9)]), **options).summary()) == (
        "df" not in options
    )


def test_regions_are_tested_in_every_sample_under_any_spelling():
    rows = [("1", 4100, 7000), ("chr1", 6500, 9000), ("CHR2", 2100, 3000), ("chr9", 1, 500)]
    regions = pd.DataFrame(rows, columns=["chrom", "start", "end"], index=[7, 7, 2, 1])
    table = pd.concat([profile(**TUMOUR), profile("b", chr1=[(0, 100)])])
    calls = call(table, regions=regions)
    assert calls.regions["num_probes"].tolist() == [30, 26, 10, 0, 30, 26, 0, 0]
    np.testing.assert_equal(calls.regions["q_value"][:5].tolist(), [0, 1, 0, np.nan, 1])
    assert calls.regions["call"][:4].fillna("").tolist() == ["gain", "neutral", "loss", ""]
    np.testing.assert_equal(calls.region_frequencies["gain"].tolist(), [0.5, 0, 0, np.nan])
    assert "No probe lies in these regions: chr9:1-500" in calls.summary()
    assert call(table, regions=regions, region_fraction=0).regions["call"][1] == "amplification"


def test_frequencies_count_each_sample_where_it_has_probes():
    short = profile("b", chr1=[(-1, 2), (0, 4)]).assign(pos=[450, 550, 650, 750, 850, 950])
    calls = call(pd.concat([profile(chr1=[(0, 4), (2, 2), (0, 6)]), short]))
    assert calls.frequencies.drop(columns="chrom").to_numpy().tolist() == [
        [100, 449, 1, 0, 0, 0],
        [450, 450, 2, 0.5, 0, 0],
        [451, 600, 2, 0.5, 0.5, 0.5],
        [601, 650, 2, 0, 0.5, 0.5],
        [651, 950, 2, 0, 0, 0],
        [951, 1200, 1, 0, 0, 0],
    ]


@pytest.mark.parametrize("fault", ["raises", "not finite", "no data"])
def test_one_bad_sample_is_reported_and_the_rest_are_called(fault, monkeypatch):
    def sampler(profiles, settings, progress):
        fits = echo_sampler(profiles, settings)
        for each, fit in zip(profiles, fits, strict=True):
            if each.name == "S1" and fault == "raises":
                raise MemoryError("too large")
            if each.name == "S1":
                fit["chr2"] = draws_of(np.full((2, 10, 60), np.nan))
        return fits

    use_sampler(monkeypatch, sampler)
    table = cohort(3, noise=0)
    if fault == "no data":
        table.loc[table["sample"] == "S1", "log2"] = np.nan
    with pytest.warns(UserWarning, match="'S1' was not called"):
        calls = call(table)
    assert list(calls.failed) == ["S1"]
    assert calls.probes["sample"].unique().tolist() == calls.runs["sample"].tolist() == ["S0", "S2"]
    with pytest.raises(ValueError, match="S1"):
        call(table[table["sample"] == "S1"])


def test_chains_that_disagree_are_reported(monkeypatch):
    split = np.zeros((2, 10, 20))
    split[0, :, 10:] = 1
    use_sampler(monkeypatch, lambda *_: [{"chr1": draws_of(split)}])
    assert "chains disagree on 1 of 1 chromosomes (a chr1)" in repr(call(profile(chr1=[(0, 20)])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treshold": 0.2}, "Did you mean 'threshold'"),
        ({"sex": "xy"}, "'female' or 'male'"),
        ({"sex": {"b": "male"}}, "not in the input: b"),
        ({"neutral": np.inf}, "finite"),
        ({"genome": "mm10"}, "GRCh37, hg19"),
        ({"compression": 2}, "compression must be in"),
        ({"resume": True}, "needs checkpoint"),
        ({"client": "an address"}, "Client"),
        ({"regions": [1, 2]}, "BED file or a table"),
        ({"regions": pd.DataFrame({"chrom": [1], "start": [9], "end": [5]})}, "start <= end"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(profile(chr1=[(0, 5)]), **options)


def test_progress_reaches_the_end(capsys):
    call(cohort(2, noise=0), progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "100%" in last
    assert "2/2 samples" in last


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, numpyro_betagos.copynumber; assert not {'jax', 'pandas'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
