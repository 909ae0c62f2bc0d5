"""The real sampler on profiles with known truth, scored as the benchmarks score them."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.copynumber import coriell, peers, study
from benchmarks.copynumber.simulate import simulate_profile
from numpyro_betagos import copynumber
from tests.copynumber.profiles import call, profile


def test_the_scores_count_what_they_say():
    truth = np.array([1, 1, -1, 0, 0])
    assert coriell.score(np.array([1, -1, 0, 0, 0]), truth) == pytest.approx(
        {"precision": 1 / 2, "recall": 1 / 3, "F1": 2 / 5}
    )
    table = profile(chr1=[(1, 5), (0, 5), (-1, 5)]).eval("level = log2")
    table["locus"] = np.repeat([0, -1, 1], 5)
    assert study.detection(table, np.repeat([1, 0, -1], [4, 8, 3])) == 0.5
    found = pd.DataFrame({"start": [100, 400, 1100, 600], "end": [900, 900, 1500, 900]})
    found = found.assign(sample="a", chrom="chr1", p_gain=1, p_loss=0, q_value=[0, 0, 0, 0.2])
    assert study.false_discoveries(found, table, 0.1) == (3, 2)


def test_simulated_loci_are_found_with_honest_intervals():
    table = simulate_profile(0, 3000, num_broad=4, noise=0.2)
    probes = table[["sample", "chrom", "pos", "log2"]]
    calls = copynumber.call(probes, sex="f", progress=False)
    called = calls.probes["call"].map(peers.SIGNS)
    assert study.detection(table, called) >= 0.9
    assert np.mean(called[table["level"] == 0] != 0) < 0.02
    assert study.coverage(calls.probes, table["level"]) > 0.85
    found, false = study.false_discoveries(calls.runs, table, 0.05)
    assert false <= 0.1 * found


def test_waves_are_measured_and_are_not_called():
    flat = {"num_broad": 0, "num_focal": 0, "waves": ("AR(1) of length 60", 12), "noise": 0.2}
    table = simulate_profile(0, 4000, **flat)[["sample", "chrom", "pos", "log2"]]
    calls = copynumber.call(table, progress=False)
    assert not (calls.runs["q_value"] <= 0.05).any()
    assert study.coverage(calls.probes, 0) > 0.9
    height = np.sqrt(table["log2"].var() - 0.2**2)
    assert calls.samples["wave_height"].item() == pytest.approx(height, rel=0.25)
    assert 25 < calls.samples["wave_length"].item() < 120


def test_the_amplified_gene_of_a_real_panel_has_its_segment(shared_data):
    table = copynumber.read_profiles(shared_data / "formats/cnvkit_amplicon.cnr")
    calls = copynumber.call(table, progress=False)
    kras = calls.genes.query("gene == 'KRAS'").merge(calls.segments, on=["chrom", "start", "end"])
    assert kras[["call_x", "call_y"]].isin(["gain", "amplification"]).all(axis=1).tolist() == [True]


def test_known_karyotypes_are_recovered(shared_data):
    table = pd.read_csv(shared_data / "coriell.tsv.gz", sep="\t").rename(columns={"clone": "gene"})
    # One has whole trisomies, and one a partial gain and loss.
    table = table.query("sample in ['GM03576', 'GM05296'] and chrom < 23")
    probes = copynumber.call(table, progress=False).probes
    truth = coriell.true_signs(probes, shared_data)
    assert coriell.score(probes["call"].map(peers.SIGNS), truth)["F1"] >= 0.97


def test_the_papers_model_calls_a_clear_gain():
    table = profile(noise=0.05, chr1=[(0, 20), (0.6, 30), (0, 30)], chr2=[(0, 60)])
    called = call(table, paper=True).probes["call"]
    assert called.tolist() == ["neutral"] * 20 + ["gain"] * 30 + ["neutral"] * 90


@pytest.mark.parametrize("seed", range(3))
def test_the_close_levels_of_an_impure_tumour_are_told_apart(seed):
    level = np.resize([0, -0.21, 0, 0.19], 16).repeat(250)
    table = simulate_profile(
        seed, 4000, num_broad=0, num_focal=0, noise=0.1, waves=("AR(1) of length 8", 6)
    )
    table = table.assign(
        chrom=np.arange(4000) // 250, pos=range(1, 4001), log2=table["log2"] + level
    )
    segments = copynumber.call(table[["chrom", "pos", "log2"]], neutral=0, progress=False).segments
    assert (segments["upper"] - segments["lower"]).median() < 0.08
    assert (segments["q_value"] <= 0.05).sum() == 8
