import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.copynumber import read_profiles
from numpyro_betagos.copynumber.validation import validate


def test_unusable_rows_are_dropped_and_counted():
    frame = pd.DataFrame(
        {
            "chrom": [1, None, 1, 1, 1, 1, 1, 1, 1],
            "pos": [1, 2, None, 4, 5, 6, 7, 8, 9],
            "log2": [-25, 0, 0, None, -np.inf, -99, 0, 0, 0.1],
            "weight": [1, 1, 1, 1, 1, 1, None, 0, 2],
        }
    )
    before = frame.copy()
    probes = validate(frame)
    assert probes.table[["chrom", "start"]].to_numpy().tolist() == [["1", 1], ["1", 9]]
    assert dict(probes.dropped[["reason", "count"]].to_numpy()) == {
        "missing coordinates": 2,
        "missing value": 1,
        "infinite value": 1,
        "log2 beyond 90": 1,
        "missing or infinite weight": 1,
        "zero weight": 1,
    }
    pd.testing.assert_frame_equal(frame, before)


def test_samples_and_contigs_sort_naturally_and_keep_their_names():
    contigs = ["chr2", "chr10", "chrX", "chrY", "chrM", "chr1_alt", "scaffold9", "scaffold10"]
    table = validate(pd.DataFrame({"chrom": contigs[::-1], "pos": 1, "S10": 0.1, "S2": 0.2})).table
    assert table["chrom"].tolist() == contigs * 2
    assert table["sample"].unique().tolist() == ["S2", "S10"]


ROWS = st.tuples(
    st.sampled_from(["a", "02", "2"]),
    st.sampled_from(["1", "chr1", "X"]),
    st.integers(0, 2),
    st.integers(2, 3),
    st.floats(-0.5, 0.5),
    st.sampled_from([0.5, 1.0]),
)


@given(st.lists(ROWS, min_size=1, max_size=30), st.randoms(use_true_random=False))
def test_row_order_and_repeated_validation_change_nothing(rows, random):
    columns = ["sample", "chrom", "start", "end", "log2", "weight"]
    probes = validate(pd.DataFrame(rows, columns=columns))
    table = probes.table
    random.shuffle(rows)
    pd.testing.assert_frame_equal(validate(pd.DataFrame(rows, columns=columns)).table, table)
    pd.testing.assert_frame_equal(validate(table).table, table)
    assert len(table) + probes.dropped["count"].sum() == len(rows)
    assert len(table) >= len({row[:5] for row in rows})


def test_intervals_from_zero_are_taken_as_half_open_unless_told(tmp_path):
    frame = pd.DataFrame({"chrom": 1, "start": [0, 5], "end": [5, 9], "log2": 0.1})
    guessed = validate(frame)
    assert guessed.table["start"].tolist() == [1, 6]
    assert "0-based" in guessed.notes[0]
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert validate(read_profiles(tmp_path / "a.csv", zero_based=False)).table[
        "start"
    ].tolist() == [0, 5]


def test_tied_positions_get_no_trend():
    values = np.linspace(-1, 1, 400)
    table = validate(pd.DataFrame({"chrom": 1, "pos": 7, "log2": values})).table
    assert abs(np.corrcoef(table["log2"], values)[0, 1]) < 0.2


def test_bad_samples_fail_alone():
    noise = np.random.default_rng(0).normal(0, 0.1, 50)
    samples = {"good": noise, "flat": 0.0, "gained": noise + 0.58, "none": np.nan, "raw": 2**noise}
    probes = validate(pd.DataFrame({"chrom": 1, "pos": range(50), **samples}))
    assert probes.table["sample"].unique().tolist() == ["flat", "gained", "good"]
    assert "--scale" in probes.failed["raw"]
    assert "no usable measurement" in probes.failed["none"]


def test_any_pandas_types_are_read():
    frame = pd.DataFrame(
        {
            "Sample": pd.Categorical([7, 7]),
            "chrom": pd.array(["X", "X"], dtype="string"),
            "pos": pd.array([5, None], dtype="Int64"),
            "log2": ["0.5", None],
        }
    )
    table = validate(frame.set_index(["chrom", "pos"])).table
    assert table.to_numpy().tolist() == [["7", "X", 5, 5, 0.5]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"start": [1, 9], "end": [2, 5], "log2": 0.0}, "row second: the interval is reversed"),
        ({"pos": [1, 2], "log2": [0.1, "high"]}, "row second, column 'log2'"),
        ({"pos": [1, 2], "log2": np.nan}, "nothing to call"),
        ({"pos": [1, 2], "log2": 800.0}, "not look like log2"),
    ],
)
def test_bad_tables_are_explained(columns, message):
    with pytest.raises(ValueError, match=message):
        validate(pd.DataFrame({"chrom": 1, **columns}, index=["first", "second"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "ln"}, "scale must be one of"),
        ({"columns": {"colour": "pos"}}, "columns must map"),
    ],
)
def test_bad_options_are_explained(tmp_path, options, message):
    (path := tmp_path / "a.csv").write_text("chrom,pos,log2\n1,1,0\n1,2,0\n")
    with pytest.raises(ValueError, match=message):
        read_profiles(path, **options)


@pytest.mark.parametrize(
    ("column", "names"),
    [("chrom", ["chr1", "1"]), ("chrom", ["1", "\uff11"]), ("sample", ["A 1", "a\u00a01"])],
)
def test_two_spellings_of_a_name_are_kept_and_reported(column, names):
    table = pd.DataFrame({"sample": "s", "chrom": "1", "pos": [1, 2], "log2": 0.1})
    assert not validate(table).notes
    probes = validate(table.assign(**{column: names}))
    assert set(probes.table[column]) == set(names)
    assert "look alike" in probes.notes[0]


def test_the_advice_about_a_pandas_table_can_be_followed():
    ratios = np.linspace(0.8, 1.2, 20)
    table = pd.DataFrame({"LG": 1, "pos": np.arange(1, 21), "tumour": ratios})
    with pytest.raises(ValueError, match=r"read_profiles\(\.\.\., columns=\{'chrom'"):
        validate(table)
    with pytest.raises(ValueError, match=r"read_profiles\(\.\.\., scale="):
        validate(table.rename(columns={"LG": "chrom"}))
    read = read_profiles(table, columns={"chrom": "LG"}, scale="ratio")
    np.testing.assert_allclose(validate(read).table["log2"], np.log2(ratios))
    with pytest.raises(ValueError, match="already converted"):
        read_profiles(read, scale="ratio")


def test_read_counts_headed_tumour_are_a_sample_and_numbered_patients_are_names():
    reads = np.random.default_rng(0).poisson(30, (2, 400))
    places = pd.DataFrame({"chrom": 1, "pos": np.arange(1, 401)})
    wide = read_profiles(places.assign(tumour=reads[0], normal=reads[1]), scale="depth")
    assert wide.groupby("sample", sort=False)["depth"].agg(list).to_dict() == {
        "tumour": reads[0].tolist(),
        "normal": reads[1].tolist(),
    }
    long = read_profiles(places.assign(tumour=np.arange(400) % 8, seen=reads[0]), scale="depth")
    assert sorted(set(long["sample"])) == list("01234567")
