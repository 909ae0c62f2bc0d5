import gzip

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.copynumber.readers import read_profiles, read_regions, tidy
from numpyro_betagos.copynumber.validation import validate

CNR = "chromosome\tstart\tend\tgene\tlog2\tdepth\tweight\nchr1\t99\t200\tA,B\t0.5\t9\t0.7\n"
GATK = "@HD\tVN:1.6\n@RG\tID:x\tSM:a b\nCONTIG\tSTART\tEND\tLOG2_COPY_RATIO\nchr1\t100\t200\t0.5\n"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return path

    return write


@pytest.mark.parametrize(
    ("name", "text", "sample"),
    [
        ("s.1.cnr", CNR, "s.1"),
        ("s.CNR.gz", CNR, "s"),
        ("renamed.tsv", CNR, "renamed"),
        ("s.tsv", GATK, "a b"),
        ("s.csv", '"' + GATK.replace("\t", '","').replace("\n", '"\n"')[:-1], "a b"),
        ("s.bedgraph", "chr1\t99\t200\t0.5\n", "s"),
        ("s.txt", 'browser hide all\ntrack type=bedGraph name="x"\nchr1 99 200 0.5\n', "s"),
        (
            "s.igv",
            "#type=COPY_NUMBER\nChromosome\tStart\tEnd\tFeature\tT\nchr1\t99\t200\t7\t.5",
            "T",
        ),
        ("s.csv", "LOG2,End,Sample ID,Chr,Start\n0.5,2e+02,002018,chr1,1e+02\n", "002018"),
        ("s.csv", "ID,chrom,start,end,log2\n002018,chr1,100,200,0.5\n", "002018"),
        ("s.csv", "chrom,start,end,002018\nchr1,100,200,0.5\n", "002018"),
        ("s.csv", "chrom,start,end,tumour\nchr1,100,200,0.5\n", "tumour"),
        ("s.csv", "Run,A7\nSample,12\n\nchrom,start,end,log2\nchr1,100,200,0.5\n", "s"),
        ("s.csv", "Cohort;;;\nchrom;start;end;T\nchr1;100;200;0,5\n", "T"),
    ],
)
def test_every_format_gives_the_same_probe(write, name, text, sample):
    table = validate(read_profiles(write(name, text))).table
    assert table.iloc[:, :5].to_numpy().tolist() == [[sample, "chr1", 100, 200, 0.5]]


def test_annotation_columns_are_not_samples(write):
    rows = "".join(f"{i},p{i},1,{i}00,0.4,q{i},{7000 + 3 * i},0.1,NA,-0.2\n" for i in range(1, 6))
    table = read_profiles(write("w.csv", ",probe,chr,pos,GC,locus,accession,A,B,C\n" + rows))
    assert table["sample"].unique().tolist() == ["A", "B", "C"]
    assert "'probe', 'locus', 'accession'" in table.attrs["notes"][0]
    assert list(validate(table).failed) == ["B"]


def test_options_name_columns_and_samples(write):
    path = write("w.csv", "K,where,GC,B\n1,5,0.1,0.2\n")
    columns = {"chrom": "k", "start": "where"}
    table = read_profiles(path, columns=columns, samples=["GC"], zero_based=True)
    assert table.to_numpy().tolist() == [["GC", "1", 6, 6, 0.1]]
    with pytest.raises(ValueError, match="no sample named 'Z'"):
        read_profiles(path, columns=columns, samples=["Z"])


@pytest.mark.parametrize(
    ("scale", "value"), [("log2", 2), ("log10", np.log10(4)), ("ratio", 4), ("copy-number", 8)]
)
def test_scales_are_converted_once(write, scale, value):
    rows = "".join(f"1,{i},{value + i * 1e-9}\n" for i in range(20))
    table = read_profiles(write("s.csv", "chr,pos,value\n" + rows), scale=scale)
    np.testing.assert_allclose(validate(table).table["log2"], 2, rtol=1e-6)


def test_zero_copies_are_a_deletion_not_a_gap(write):
    table = read_profiles(write("s.csv", "chr,pos,cn\n1,1,0\n1,2,2\n"), scale="copy-number")
    assert table["log2"].tolist() == [-20, 0]


def test_bedgraph_tracks_are_samples(write):
    text = (
        'track type=bedGraph name="a b"\n1\t0\t5\t0.1\ntrack type=bedGraph name=c\n1\t0\t5\t0.2\n'
    )
    assert read_profiles(write("s.bg", text))["sample"].tolist() == ["a b", "c"]


def test_files_are_joined_unless_they_clash(write):
    cnr, gatk = write("a.cnr", CNR), write("b.tsv", GATK)
    table = validate(read_profiles([cnr, gatk])).table
    assert table[["weight", "gene"]].to_numpy().tolist() == [[0.7, "A,B"], [1, "-"]]
    with pytest.raises(ValueError, match=r"Both .*a\.cnr and .*a\.cnr"):
        read_profiles([cnr, cnr])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr,start,end,log2\n1,1,2,0\n\n1,9,5,0\n", "line 4: the interval is reversed"),
        ("chr,pos,log2\n1,1.5,0\n", "line 2.*whole number"),
        ("chr,pos,log2\n1,-4,0\n", "line 2.*whole number"),
        ("chr,pos,log2\n1,1e30,0\n", "line 2.*limit"),
        ("chr,pos,log2,weight\n1,1,0,-1\n", "line 2: the weight"),
        ("chr,pos,A\n1,1,0.1\n1,2,low\n1,3,0.1\n", "line 3, column 'A'"),
        ("chr,chrom,pos,log2\n1,1,1,0\n", "line 1.*--chrom-column"),
        ("pos,log2\n1,0\n", "line 1: no column of chromosomes"),
        ("sample,chr,pos,a,b\ns,1,1,0.1,0.2\n", "line 1.*--value-column"),
        ("chr,pos,A,A\n1,1,0.1,0.2\n", "line 1: several columns"),
        ("sample,chr,pos,log2\na,1,1,0\n,1,2,0\n", "line 3: the sample has no name"),
        ("1,5,0.1\n", "line 1: there is no header"),
        (
            "mouse,chr,pos,log2\n" + "".join(f"{m},1,{i},0\n" for m in "ab" for i in range(5)),
            "line 1.*'mouse'.*--sample-column",
        ),
        (
            "chr,pos,A\n" + "".join(f"1,{i},1.{i}\n" for i in range(20)),
            "not look like log2.*--scale",
        ),
    ],
)
def test_errors_name_the_file_and_line(write, text, message):
    with pytest.raises(ValueError, match=rf"bad\.csv.*{message}"):
        read_profiles(write("bad.csv", text))


def test_logarithms_are_not_taken_twice(write):
    with pytest.raises(ValueError, match=r"line 2.*not on the ratio scale"):
        read_profiles(write("s.csv", "chr,pos,A\n1,1,-0.2\n1,2,0.1\n"), scale="ratio")


def test_too_many_measurements_are_refused(write, monkeypatch):
    monkeypatch.setattr(tidy, "MAX_MEASUREMENTS", 1)
    with pytest.raises(ValueError, match="limit is 1"):
        read_profiles(write("s.csv", "chr,pos,A,B\n1,1,0.1,0.2\n"))


@pytest.mark.parametrize(
    "text",
    [
        "track name=x\nchr1\t0\t10\tmy gene\t0\t+\nX\t5\t9\n",
        "#chrom\tchromStart\tchromEnd\tname\nchr1\t0\t10\tmy gene\nX\t5\t9\t.\n",
        "Name;Chr;Start;End\nmy gene;chr1;0;10\n;X;5;9\n",
    ],
)
def test_regions_become_closed_intervals(write, text):
    regions = read_regions(write("r.bed", text)).to_numpy().tolist()
    assert regions == [["chr1", 1, 10, "my gene"], ["X", 6, 9, "X:6-9"]]


@pytest.mark.parametrize("row", ["1\t9\t5", "1\tNA\t5", "1\t9"])
def test_bad_regions_name_their_line(write, row):
    with pytest.raises(ValueError, match=r"r\.bed, line 2"):
        read_regions(write("r.bed", f"1\t0\t5\n{row}\n1\t0\t5\n"))


@pytest.mark.parametrize(
    ("name", "scale", "samples", "measurements"),
    [
        ("coriell.tsv.gz", None, 15, 15 * 2271),
        ("chin2006.tsv.gz", None, 89, 89 * 2149),
        ("formats/cnvkit_amplicon.cnr", None, 1, 1433),
        ("formats/cghcall_Wilting.txt", None, 5, 5 * 4381),
        ("formats/igv_snp_array.cn", "copy-number", 4, 4 * 4999),
    ],
)
def test_real_files_agree_with_their_pandas_tables(shared_data, name, scale, samples, measurements):
    probes = validate(read_profiles(shared_data / name, scale=scale))
    assert probes.table["sample"].nunique() == samples
    assert len(probes.table) + probes.dropped["count"].sum() == measurements
    frame = pd.read_csv(shared_data / name, sep="\t")
    if scale:  # A pandas table holds log2 ratios.
        log2 = np.log2(frame.iloc[:, 3:] / 2).replace(-np.inf, -20)
        frame = frame.iloc[:, :3].join(log2.add_suffix(".logR"))
    other = validate(frame).table
    pd.testing.assert_frame_equal(probes.table.iloc[:, 1:], other.iloc[:, 1:])


def test_real_gatk_and_igv_files(shared_data):
    first = read_profiles(shared_data / "formats/gatk_copy_ratios.tsv").iloc[0]
    assert first.tolist() == ["test-sample name with spaces", "1", 30116, 30753, 0.0222]
    with pytest.raises(ValueError, match="--scale"):
        read_profiles(shared_data / "formats/igv_snp_array.cn")


def test_positions_as_genome_browsers_show_them(write):
    regions = read_regions(write("r.bed", "chr1\t123,450\t124,000\n"))
    assert regions[["start", "end"]].to_numpy().tolist() == [[123_451, 124_000]]


@pytest.mark.parametrize(
    ("written", "names"), [(["1.0", "23.0"], ["1", "23"]), (["1.0", "1.1"], ["1.0", "1.1"])]
)
def test_chromosomes_that_pandas_wrote_as_floats(write, written, names):
    text = "chrom,pos,log2\n" + "".join(f"{name},5,0.1\n" for name in written)
    assert read_profiles(write("s.csv", text))["chrom"].tolist() == names
