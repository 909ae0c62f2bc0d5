import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.tables.series import read_series


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data.csv").write_text(content)
        return read_series(tmp_path / "data.csv", **options)

    return read


@pytest.mark.parametrize(
    ("content", "options", "name", "index"),
    [
        ("start,log2\n10,1\n20,2\n", {}, "log2", [10, 20]),
        ("Flow,Year,river\n1,1871,Nile\n2,1872,Nile\n", {}, "Flow", [1871, 1872]),
        (",flow\n5,1\n6,2\n", {}, "flow", [0, 1]),
        ("1\n2\n", {}, "V1", [0, 1]),
        ("a,b\n1,8\n2,9\n", {"column": "A"}, "a", [0, 1]),
        ("a,b\n1,8\n2,9\n", {"index": "b"}, "a", [8, 9]),
        ("date,2020\nx,1\nz,2\n", {"column": "2020"}, "2020", ["x", "z"]),
        ("year,flow\n7,1\n8,2\n", {"index": ""}, "flow", [0, 1]),
    ],
)
def test_the_column_and_its_index_are_found(read, content, options, name, index):
    series, _ = read(content, **options)
    assert (series.name, series.tolist(), series.index.tolist()) == (name, [1, 2], index)


@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%dT%H:%M"]
)
def test_dates_become_dates(read, pattern):
    days = pd.to_datetime(["2024-01-02", "2024-01-31"])
    series, _ = read("date,y\n" + "".join(f"{day},1\n" for day in days.strftime(pattern)))
    assert series.index.equals(days)


def test_ambiguous_dates_stay_text_until_told(read):
    content = "date,y\n01/02/2024,1\n01/03/2024,2\n"
    series, notes = read(content)
    assert series.index[0] == "01/02/2024"
    assert "--date-format" in notes[0]
    assert read(content, date_format="%d/%m/%Y")[0].index[0] == pd.Timestamp("2024-02-01")


def test_file_order_is_kept_and_oddities_are_noted(read):
    series, notes = read("year,y\n2,1\n1,\n3,5\n")
    np.testing.assert_array_equal(series, [1, np.nan, 5])
    assert "1 missing value(s), the first on line 3" in notes[0]
    assert "line 3: 'year' goes backwards" in notes[1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "--column NAME.*'a', 'b'"),
        ("a,b\n1,2\n", {"column": "c"}, "no column is named 'c'"),
        ("a,a\n1,2\n", {"column": "a"}, "several columns"),
        ("y\n1\ninf\n", {}, "line 3.*infinite"),
        ("y\nred\nblue\n", {}, "line 2.*not a number"),
        ("t,y\n1,\n2,NA\n", {}, "has no values"),
        ("t,y\n1,1\n,2\n", {"index": "t"}, "line 3.*label"),
        ("t,y\nsoon,1\n", {"index": "t", "date_format": "%Y"}, "line 2.*not a date"),
    ],
)
def test_bad_series_are_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
