"""From depths to ratios: normals, GC content and mappability."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.cli.main import main
from numpyro_betagos.copynumber import read_profiles
from numpyro_betagos.copynumber.correction.tracks import GenomeTrack
from tests.copynumber.profiles import QUICK_FLAGS, call, use_sampler

SIZE, WIDTH = 300, 1000
RNG = np.random.default_rng(0)
BINS = pd.DataFrame({"chrom": np.repeat(["1", "2", "3"], SIZE)})
BINS["start"] = np.tile(np.arange(SIZE) * WIDTH + 1, 3)
BINS["end"] = BINS["start"] + WIDTH - 1
GAINED = (BINS["chrom"] == "2").to_numpy()
GC = (RNG.uniform(0.35, 0.5, len(BINS)) + 0.08 * GAINED).round(4)  # The gain is rich in GC.
MAPPABLE = RNG.uniform(0.8, 1, len(BINS)).round(4)
CAPTURE = RNG.lognormal(0, 0.5, len(BINS))
BIAS = np.exp(-30 * (GC - 0.44) ** 2) * MAPPABLE


@pytest.fixture(autouse=True)
def fitted(monkeypatch):
    return use_sampler(monkeypatch)


def depths(name, bias, gain=1.5, **more):
    reads = (1e5 * bias * np.where(GAINED, gain, 1)).round()
    return BINS.assign(sample=name, reads=reads, **more)


def assert_corrected(calls, tolerance=0.02):
    error = calls.probes["log2"] - np.log2(1.5) * (calls.probes["chrom"] == "2")
    assert (error - error.median()).abs().quantile(0.99) < tolerance


def wig(path, values):
    lines = []
    for chrom, own in pd.Series(values).groupby(BINS["chrom"]):
        lines += [f"fixedStep chrom=chr{chrom} start=1 step={WIDTH} span={WIDTH}", *map(str, own)]
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def test_columns_are_used_unasked_and_a_gain_rich_in_gc_survives():
    calls = call(depths("a", BIAS, gc=100 * GC, mappability=MAPPABLE))
    assert_corrected(calls)
    assert "Corrected for GC content and mappability: a." in calls.notes
    assert "no correction" not in calls.summary()
    assert "num_masked" not in call(depths("a", BIAS)).quality


def test_a_column_that_cannot_be_gc_content_is_left_alone():
    calls = call(depths("a", 1, gc=500))
    assert "was not used as GC content" in calls.summary()
    assert len(calls.probes) == len(BINS)


def test_untrustworthy_bins_are_masked_and_counted():
    gc, mappable, blood = GC.copy(), MAPPABLE.copy(), CAPTURE.copy()
    gc[:3], gc[3:5], mappable[4:10], blood[10:14] = -1, 0.9, 0.2, 0
    table = depths("a", CAPTURE, gc=gc, mappability=mappable)
    calls = call(table, normal=depths("n", blood, 1).drop(index=20))
    assert dict(calls.dropped[["reason", "count"]].to_numpy()) == {
        "masked: unknown GC content": 3,
        "masked: extreme GC content": 2,
        "masked: low mappability": 5,
        "masked: no value in the normal": 1,
        "masked: few reads in the normal": 4,
    }
    assert calls.quality["num_masked"].tolist() == [15] == [len(BINS) - len(calls.probes)]
    assert_corrected(calls)


def test_a_panel_outvotes_one_normal_s_own_variant_and_may_be_named():
    variant = np.where(BINS.index < 50, 0.5, 1)
    panel = [depths(f"n{k}", CAPTURE * own, 1) for k, own in enumerate([3, 0.5, variant])]
    calls = call(pd.concat([depths("z", CAPTURE), *panel]), normal=["n0", "n1", "n2"])
    assert calls.samples["sample"].tolist() == ["z"]
    assert_corrected(calls, 1e-3)
    pd.testing.assert_frame_equal(call(depths("z", CAPTURE), normal=panel).probes, calls.probes)


def test_a_panel_of_both_sexes_is_a_female_reference():
    def person(name, x, y):
        sexual = pd.concat(
            [BINS[:40].assign(chrom="X", reads=x), BINS[:20].assign(chrom="Y", reads=y)]
        )
        return pd.concat([depths(name, 1, 1), sexual.assign(sample=name)])

    calls = call(person("a", 5e4, 5e4), normal=[person("f", 1e5, 0), person("m", 5e4, 5e4)])
    assert calls.probes.groupby("chrom")["log2"].mean()[["X", "Y"]].tolist() == [-1, 0]
    assert calls.samples[["sex", "reference_sex"]].to_numpy().tolist() == [["male", "female"]]
    assert calls.runs.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normal": depths("n", 1).eval("end = end + 1")}, "positions do not.*1:1-1000.*1:1-1001"),
        (
            {"normal": depths("n", 1)[~GAINED]},
            r"chromosomes do not match: the normal \(n\) lacks 2",
        ),
        ({"normal": BINS.assign(log2=GC - 0.4)}, "'a' holds depths, and the normal .* ratios"),
        ({"normal": "blood"}, "'blood' is neither a file nor a sample of the input, which has a"),
        ({"normal": "a"}, "every sample of the input is a normal"),
        ({"normal": depths("n", BIAS)}, "it is the normal itself"),
        ({"gc": BINS.assign(gc=GC)[~GAINED]}, "GC content .* lacks 2 of sample 'a', and has 1, 3"),
        ({"gc": BINS.assign(gc=GC)[::5]}, "covers only 20% .* not 1:1001-2000"),
        ({"gc": BINS.assign(value=MAPPABLE)}, "swapped"),
        ({"gc": BINS.assign(gc=200)}, "neither a fraction nor a percentage"),
    ],
)
def test_a_mismatch_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        call(depths("a", BIAS), **options)


@given(st.lists(st.sampled_from([0.3, 0.5, np.nan]), min_size=12, max_size=12), st.integers(1, 40))
def test_a_bin_has_the_mean_of_its_bases(shares, width):
    start = 5 * np.arange(12) + 1
    track = pd.DataFrame({"chrom": "chr1", "start": start, "end": start + 4, "gc": shares})
    start = np.arange(1, 62 - width)
    rows = pd.DataFrame({"sample": "a", "chrom": "1", "start": start, "end": start + width - 1})
    bases = pd.Series(np.repeat(shares, 5))
    expected = [bases[first - 1 : first - 1 + width].mean() for first in start]
    np.testing.assert_allclose(GenomeTrack(track, "gc").means(rows), expected)


@pytest.mark.parametrize(
    ("role", "text", "expected"),
    [
        ("mappability", "1 0 300\n1 500 1000\n", 0.8),
        ("gc", "1\t0\t1000\tbin1\t41.5\n", 0.415),
        ("gc", "#1_usercol\t2_usercol\t3_usercol\t4_pct_at\t5_pct_gc\n1\t0\t1000\t0.6\t0.4\n", 0.4),
    ],
)
def test_the_forms_of_bed(tmp_path, role, text, expected):
    (path := tmp_path / "track.bed").write_text(text)
    assert GenomeTrack(path, role).means(depths("a", 1)[:1]) == pytest.approx([expected])


def test_the_command_takes_files_and_resumes_only_with_the_same(tmp_path, fitted, capsys):
    tumour = wig(tmp_path / "t.wig", depths("t", BIAS * CAPTURE)["reads"])
    normal = ["--normal", wig(tmp_path / "n.wig", depths("n", CAPTURE, 1)["reads"])]
    tracks = [
        "--gc",
        wig(tmp_path / "gc.wig", GC),
        "--mappability",
        wig(tmp_path / "m.wig", MAPPABLE),
    ]
    command = ["call", tumour, "-o", str(out := tmp_path / "out"), "--plots=none", *QUICK_FLAGS]
    assert main([*command, *normal, *tracks]) == 0
    runs = pd.read_csv(out / "runs.tsv", sep="\t")
    assert runs[["chrom", "num_probes", "call"]].to_numpy().tolist() == [["chr2", SIZE, "gain"]]
    assert main([*command, *normal, *tracks, "--resume"]) == 0
    assert fitted == ["t"]
    assert main([*command, *normal, "--resume"]) == 2
    assert "the input of sample 't' changed" in capsys.readouterr().err


def test_plasma_from_raw_counts_has_its_published_tumour_fraction(shared_data, monkeypatch):
    monkeypatch.undo()
    folder = shared_data / "ichorcna"
    tracks = {
        "gc": folder / "gc_hg19_1000kb.wig.gz",
        "mappability": folder / "map_hg19_1000kb.wig.gz",
    }
    calls = call(read_profiles(folder / "MBC_315.ctDNA.reads.wig.gz"), **tracks)
    best = calls.purity_candidates.iloc[0]
    assert (best["purity"], best["ploidy"]) == pytest.approx((0.27, 1.91), abs=0.05)
