"""Files laid out as other tools write them. Each holds the same profile."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.copynumber import read_profiles, read_regions
from numpyro_betagos.copynumber.validation import validate

LOG2 = np.random.default_rng(0).normal(0, 0.2, 61).round(3)
LOG2 -= np.median(LOG2)
FE = (
    "TYPE\ttext\nFEPARAMS\tProtocol_Name\nDATA\tCGH\n*\nTYPE\tinteger\ttext\tfloat\n"
    "FEATURES\tControlType\tSystematicName\tLogRatio\nDATA\t1\tDarkCorner\t0.9\n"
)
# By file name: its first lines, a row, the sample's name, and the width of a bin.
FILES = {
    "a.tsv": ("feature chromosome start end T\n", "1:{s}-{e} 1 {s} {e} {y}", "T", 100),
    "a.igv": (
        "#type=COPY_NUMBER\n#track coords=1\nchromosome start end feature T\n",
        "1 {s} {e} bin {y}",
        "T",
        100,
    ),
    "a.bed": ('track name="T" description="copynumber"\n', "1 {z} {e} 1:{s}-{e} {y} +", "T", 100),
    "early.bed": ("", "1 {s} {e} 1:{s}-{e} {y} +", "early", 100),
    "a.cna.seg": (
        "chr start end P.copy.number P.event P.logR P.subclone.status P.logR_Copy_Number\n",
        "1 {s} {e} 2 NEUT {y} 0 {c}",
        "P",
        100,
    ),
    "a.correctedDepth.txt": (
        "chr start end log2_TNratio_corrected\n",
        "1 {s} {e} {y}",
        "a.correctedDepth",
        100,
    ),
    "a_ratio.txt": (
        "Chromosome Start Ratio MedianRatio CopyNumber\n",
        "1 {s} {r} 1 2",
        "a_ratio",
        1,
    ),
    "signal.txt": (
        "Name,Chr,Position,S.GType,S.Log R Ratio,S.B Allele Freq\n",
        "rs{s},1,{s},AB,{y},0.5",
        "S",
        1,
    ),
    "a_bins.bed": ("chr start end id ratio zscore\n", "1 {s} {e} 1:{s}-{e} {y} 1.5", "a_bins", 100),
    "a.regions.bed": ("", "1 {z} {e} {shallow}", "a.regions", 100),
    "named.regions.bed": ("", "1 {z} {e} TP53 {c}", "named.regions", 100),
    "agilent.txt": ("ProbeName Chr Start Stop LogRatio\n", "A_{s} 1 {s} {e} {ten}", "agilent", 100),
    "fe.txt": (FE, "DATA 0 1:{s:09}-{e:09} {ten}", "fe", 100),
    "fixed.wig": (
        "track type=wiggle_0\nfixedStep chrom=1 start=1 step=100 span=100\n",
        "{y}",
        "fixed",
        100,
    ),
    "variable.wig": ("variableStep chrom=1\n", "{s} {y}", "variable", 1),
    "counts.wig": ("fixedStep chrom=1 start=1 step=100 span=100\n", "{count}", "counts", 100),
    "a.cn": ("SNP Chromosome PhysicalPosition T\n", "rs{s} 1 {z} {y}", "T", 1),
    "ratio.tsv": ("chrom start end ratio\n", "1 {s} {e} {r}", "ratio", 100),
    "notes.tsv": ("chr pos T T_BAF T.zscore\n", "1 {s} {y} 0.5 -1.2", "T", 1),
}


def write(folder, name, head, row, log2=LOG2):
    def cells(k, y):
        places = {"z": 100 * k, "s": 100 * k + 1, "e": 100 * k + 100}
        scales = {"r": 2**y, "c": 2 * 2**y, "shallow": 0.2 * 2**y, "count": round(1e6 * 2**y)}
        return row.format(**places, **scales, y=y, ten=y * np.log10(2)) + "\n"

    text = head + "".join(map(cells, range(len(log2)), log2))
    lines = [x if "=" in x or "," in x else x.replace(" ", "\t") for x in text.splitlines(True)]
    (folder / name).write_text("".join(lines))
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_each_tool_s_file_needs_no_option(tmp_path, name):
    head, row, sample, width = FILES[name]
    table = validate(read_profiles(write(tmp_path, name, head, row))).table
    assert set(table["sample"]) == {sample}
    assert table["start"].tolist() == list(range(1, 6101, 100))
    assert set(table["end"] - table["start"] + 1) == {width}
    np.testing.assert_allclose(table["log2"], LOG2, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.tsv", "log2 ratios"),
        ("agilent.txt", "log10"),
        ("a.regions.bed", "read depths"),
    ],
)
def test_an_assumed_scale_is_said(tmp_path, name, words):
    path = write(tmp_path, name, *FILES[name][:2])
    assert f"assumed to be {words}" in " ".join(read_profiles(path).attrs["notes"])
    assert "assumed to be" not in " ".join(read_profiles(path, scale="log2").attrs["notes"])


def test_flags_and_fractions_of_any_name_are_no_samples():
    notes = {"x1": np.arange(61) % 2, "x2": np.linspace(0.3, 0.6, 61)}
    probes = validate(
        pd.DataFrame({"chr": np.arange(61) % 3, "pos": range(61), "T": LOG2, **notes})
    )
    assert set(probes.table["sample"]) == {"T"}
    assert "but not 'x1', 'x2'" in probes.notes[0]


def test_the_codes_for_no_reads_and_for_no_value(tmp_path):
    path = write(tmp_path, "a.tsv", *FILES["a.tsv"][:2], np.array([0.1, -1022, -0.1]))
    assert read_profiles(path)["log2"].tolist() == [0.1, -20, -0.1]
    path = write(tmp_path, "a.txt", *FILES["a_ratio.txt"][:2])
    path.write_text(path.read_text() + "1\t9001\t-1\t-1\t2\n" * 30)
    assert validate(read_profiles(path)).dropped["count"].tolist() == [30]


def test_depths_are_centred_by_sample_and_not_by_file(tmp_path):
    for chrom, depth in [(1, 10), (2, 20), (3, 20)]:
        (tmp_path / f"{chrom}.csv").write_text(f"sample,chr,pos,value\nT,{chrom},5,{depth}\n")
    table = read_profiles(sorted(tmp_path.iterdir()), scale="depth")
    assert table["log2"].tolist() == pytest.approx([-1, 0, 0])


@pytest.mark.parametrize(
    ("cell", "scale"), [("{r}", "ratio"), ("{c}", "copy-number"), ("{count}", "depth")]
)
def test_the_advice_on_a_scale_works(tmp_path, cell, scale):
    path = write(tmp_path, "a.tsv", "chr pos T\n1 9001 -1\n1 9101 -1\n", "1 {s} " + cell)
    with pytest.raises(ValueError, match=f"look like --scale {scale};"):
        read_profiles(path)
    np.testing.assert_allclose(read_profiles(path, scale=scale)["log2"][2:], LOG2, atol=1e-5)


def test_the_advice_on_a_missing_header_works(tmp_path):
    path = write(tmp_path, "a.bed", "", "1 {z} {e} bin {y}")
    with pytest.raises(ValueError, match="--end-column V3 --value-column V5"):
        read_profiles(path)
    table = read_profiles(path, columns={"chrom": "V1", "start": "V2", "end": "V3", "value": "V5"})
    assert table.iloc[0].tolist() == ["a", "1", 1, 100, LOG2[0]]


def test_a_signal_file_s_samples_are_chosen_by_their_names(tmp_path):
    path = write(tmp_path, "a.csv", "Chr,Position,A.Log R Ratio,B.Log R Ratio\n", "1,{s},{y},0")
    assert set(read_profiles(path, samples=["A"])["sample"]) == {"A"}
    assert set(read_profiles(path, samples=["A.Log R Ratio"])["sample"]) == {"A.Log R Ratio"}


def test_a_pandas_table_is_recognised_like_its_file(tmp_path):
    path = write(tmp_path, "a.txt", *FILES["a_ratio.txt"][:2])
    np.testing.assert_allclose(validate(pd.read_csv(path, sep="\t")).table["log2"], LOG2, atol=1e-9)


def test_segments_given_as_bins_get_a_note(tmp_path):
    path = write(tmp_path, "a.cns", "chromosome start end gene log2 probes\n", "1 {z} {e} - {y} 9")
    assert "holds segments, not bins" in read_profiles(path).attrs["notes"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fixedStep chrom=1 step=5\n0.1\n", "line 1: a WIG declaration"),
        ("fixedStep chrom=1 start=1 step=5\n0.1\n7 0.2\n", "line 3: WIG has one value"),
        ("variableStep chrom=1\n5 0.1\n9 0.1\n12 low\n", "line 4, column 'value'"),
        (FE + "DATA\t0\n", "line 8: the row is cut short"),
        ("Name\tS.Log R Ratio\nrs1\t0.1\n", "line 1: the signal file has no positions"),
    ],
)
def test_errors_name_the_line_of_the_original_file(tmp_path, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_profiles(tmp_path / "bad.txt")


@pytest.mark.parametrize(
    ("name", "text", "label"),
    [
        ("a.bed", "chr1 400 700 first 0 + 400 700 10,20,30\n", "first"),
        ("a.txt", "@HD\tVN:1.6\n@SQ\tSN:chr1\tLN:2000\nchr1\t401\t700\t+\tfirst\n", "first"),
        ("a.interval_list", "chr1\t401\t700\t-\t.\n", "chr1:401-700"),
        ("a.list", "chr1:401-700\n", "chr1:401-700"),
    ],
)
def test_regions_in_other_formats(tmp_path, name, text, label):
    (tmp_path / name).write_text(text)
    assert read_regions(tmp_path / name).to_numpy().tolist() == [["chr1", 401, 700, label]]
