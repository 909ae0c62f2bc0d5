"""Files whose rows are not what they seem."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.copynumber import read_profiles
from numpyro_betagos.copynumber.validation import validate

NOISE = np.random.default_rng(0).normal(0, 0.2, 120).round(2)
PLAIN = pd.DataFrame({"chrom": np.repeat([1, 2], 60), "pos": np.arange(1, 121) * 10, "log2": NOISE})


@pytest.fixture
def read(tmp_path):
    def read(table, name="a.tsv", head="", sep="\t", header=True, **options):
        (tmp_path / name).write_text(head + table.to_csv(sep=sep, index=False, header=header))
        return validate(read_profiles(tmp_path / name, **options))

    return read


@pytest.mark.parametrize("again", [[PLAIN], [PLAIN, PLAIN], [PLAIN[60:]]])
def test_repeated_rows_are_dropped_and_counted(read, again):
    probes = read(pd.concat([PLAIN, *again]))
    pd.testing.assert_frame_equal(probes.table, read(PLAIN).table)
    assert probes.dropped.to_numpy().tolist() == [["a", "repeated row", sum(map(len, again))]]


def test_a_row_repeated_for_each_gene_keeps_them_all():
    table = validate(pd.concat([PLAIN.assign(gene="B"), PLAIN[:2].assign(gene="A")])).table
    assert table["gene"].tolist() == ["A,B"] * 2 + ["B"] * 118


def test_replicates_that_agree_by_chance_are_kept():
    other = PLAIN.assign(log2=np.r_[NOISE[:3], NOISE[3:] + 0.01])
    assert len(validate(pd.concat([PLAIN, other])).table) == 240


def two_samples(column, labels="AB"):
    first, second = PLAIN.assign(**{column: labels[0]}), PLAIN.assign(**{column: labels[1]})
    return pd.concat([first, second.eval("pos = pos + 3")])


def test_a_column_of_cases_names_samples(read):
    assert read(two_samples("case")).table["sample"].unique().tolist() == ["A", "B"]


@pytest.mark.parametrize("labels", ["AB", (1, 2)])
@pytest.mark.parametrize("order", [[], ["chrom"]])
def test_stacked_samples_are_not_pooled(read, labels, order):
    table = two_samples("mouse", labels).sort_values(order, kind="stable")
    with pytest.raises(ValueError, match=r"'mouse'.*--sample-column"):
        read(table)
    assert read(table, columns={"sample": "mouse"}).table["sample"].nunique() == 2


def test_a_column_that_may_only_tell_kinds_of_probe_is_named(read):
    assert "'kind'" in read(two_samples("kind").sort_values("pos")).notes[0]
    shuffled = PLAIN.sample(frac=1, random_state=0).assign(block=np.repeat([1, 2], 60))
    assert not read(shuffled.assign(arm=np.where(shuffled["pos"] > 300, "q", "p"))).notes


@pytest.mark.parametrize("scale", [None, "depth"])
def test_counts_of_four_bases_are_refused(read, scale):
    columns = ["Count_A", "Count_C", "Count_G", "Count_T", "Good_depth"]
    counts = {name: np.random.default_rng(k).poisson(k * 9, 120) for k, name in enumerate(columns)}
    with pytest.raises(ValueError, match=r"count bases.*ref_count and alt_count"):
        read(PLAIN[["chrom", "pos"]].assign(**counts), scale=scale)


@pytest.mark.parametrize(
    "values",
    [np.random.default_rng(0).poisson(0.5, 120), np.clip(np.arange(120) % 3 / 2 + NOISE / 9, 0, 1)],
    ids=["counts", "fractions"],
)
def test_values_near_zero_that_are_no_ratios_are_refused(read, values):
    with pytest.raises(ValueError, match="counts or allele fractions"):
        read(PLAIN[["chrom", "pos"]].assign(T=values))


@pytest.mark.parametrize("order", [np.arange(120), np.random.default_rng(0).permutation(120)])
def test_agilent_s_ratios_are_log10_in_any_order(read, order):
    table = PLAIN.rename(columns={"log2": "LogRatio"}).assign(ProbeName="A_16")
    np.testing.assert_allclose(read(table.iloc[order]).table["log2"], NOISE * np.log2(10))


@pytest.mark.parametrize(
    "flag", ["gIsSaturated", "rIsFeatNonUnifOL", "gIsFeatPopnOL", "IsManualFlag", "ControlType"]
)
@pytest.mark.parametrize("sep", ["\t", ","])
def test_flagged_features_are_dropped_and_counted(read, flag, sep):
    places = [f"chr{chrom}:{pos}-{pos + 5}" for chrom, pos, _ in PLAIN.itertuples(index=False)]
    columns = {"FEATURES": "DATA", "SystematicName": places, "LogRatio": NOISE, "gIsFound": 1}
    table = pd.DataFrame(columns | {flag: 1 * (np.arange(120) < 7)})
    probes = read(table, head=f"TYPE{sep}text\n*\n", sep=sep)
    np.testing.assert_allclose(probes.table["log2"], NOISE[7:] * np.log2(10))
    assert probes.dropped["count"].tolist() == [7]
    assert "7 flagged" in " ".join(probes.notes)


@pytest.mark.parametrize(
    ("column", "chrom", "pos", "dropped"),
    [
        ("S.Log R Ratio", 0, [0, 0], [2]),
        ("Log R Ratio", 0, [0, 77], [2]),
        ("LRR", 1, [0, 0], [2]),
        ("log2", 0, [0, 0], [2]),
        ("log2", 0, [0, 77], []),
    ],
)
def test_markers_without_a_place_are_dropped_and_counted(read, column, chrom, pos, dropped):
    table = pd.concat([pd.DataFrame({"chrom": chrom, "pos": pos, "log2": [-1, -2]}), PLAIN])
    assert read(table.rename(columns={"log2": column})).dropped["count"].tolist() == dropped


def runs_of_depth(read_length):
    """Reads at 30x over 100 of their lengths. From 40 to 60 of them there are none."""
    size = 100 * read_length
    starts = np.random.default_rng(0).integers(-read_length, size, 3030)
    covering = np.bincount(starts + read_length, minlength=size + read_length).cumsum()
    depth = covering[read_length:] - covering[:-read_length]
    depth[40 * read_length : 60 * read_length] = 0
    edges = np.r_[0, np.flatnonzero(np.diff(depth)) + 1, size]
    columns = {"chrom": "chr9", "start": edges[:-1], "end": edges[1:], "depth": depth[edges[:-1]]}
    return pd.DataFrame(columns), depth


@pytest.mark.parametrize("read_length", [150, 5000])
@pytest.mark.parametrize(("name", "scale"), [("a.per-base.bed", None), ("a.bedgraph", "depth")])
def test_a_run_of_equal_depth_stands_for_its_whole_length(read, read_length, name, scale):
    runs, depth = runs_of_depth(read_length)
    table = read(runs, name, header=False, scale=scale).table
    means = [depth[start - 1 : end].mean() for start, end in table[["start", "end"]].to_numpy()]
    np.testing.assert_allclose(table["depth"], means)
    assert 70 < len(table) < 130
    assert (table["log2"] == -20).mean() == pytest.approx(0.2, abs=0.03)
