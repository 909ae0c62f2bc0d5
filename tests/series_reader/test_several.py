"""Long tables, which have a row for each series and time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.series_reader.ids import find_ids
from numpyro_betagos.series_reader.read import read_series

DAYS = pd.date_range("2024-01-20", periods=20)
VALUES = {"Po": [100.0 + k % 3 for k in range(20)], "007": [200.0 + k % 4 for k in range(20)]}
STACKED = [(name, k) for name in VALUES for k in range(20)]
ORDERS = {
    "stacked": STACKED,
    "interleaved": sorted(STACKED, key=lambda row: row[1]),
    "newest first": STACKED[::-1],
    "shuffled": [STACKED[k] for k in np.random.default_rng(0).permutation(40)],
}


def table(header, row, order="stacked"):
    """A row may use its id, as text or as a number, its date, its number and its value."""
    cells = (
        {"id": name, "n": len(name), "d": DAYS[k], "k": k, "y": VALUES[name][k], "odd": "ab"[k % 2]}
        for name, k in ORDERS[order]
    )
    return "\n".join([header, *(row.format(**own) for own in cells)]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "long.csv").write_text(content, "utf-8")
        return read_series(tmp_path / "long.csv", **{"can_split": True} | options)

    return read


def by_id(data):
    return {name: part.iloc[:, 0].tolist() for name, part in data.y.groupby(data.ids)}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,id,value", "{d:%Y-%m-%d},{id},{y}"),
        ("flow,river,period", "{y},{id},{d:%d/%m/%Y}"),
        ("weather,river,year,month,day,flow", "{odd},{id},{d.year},{d.month},{d.day},{y}"),
        ("river,t,flow", "{id},{k},{y}"),
        ("river,week,flow", "{id},{k},{y}"),
    ],
)
def test_each_series_is_found_and_put_in_order(read, header, row, order):
    data = read(table(header, row, order))
    assert by_id(data) == VALUES
    assert "read as 2 series" in data.notes[0]
    assert len(data.notes) == 1 + (order in ("newest first", "shuffled"))


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("date,shop,sold", "{d},{n},{y}", ["shop"]),
        ("date,name,id,sold", "{d},The {id},{n},{y}", ["id"]),
        ("station,flow", "{id},{y}", ["station"]),
        ("id,position,flow", "{n},{k},{y}", ["id"]),
    ],
)
def test_ids_may_be_numbers_or_have_no_dates(read, header, row, names):
    data = read(table(header, row))
    assert (data.ids.names, sorted(by_id(data).values())) == (names, list(VALUES.values()))
    assert len(data.notes) == 1


def test_two_columns_may_make_an_id(read):
    content = table("date,shop,item,sold", "{d},{id},tea,{y}\n{d},{id},jam,{k}")
    assert by_id(read(content))["Po", "tea"] == VALUES["Po"]
    assert read(content, by=["item", "shop"]).ids.unique()[0] == ("tea", "Po")


def test_ids_can_be_named_or_ignored(read):
    content = table("river,flow", "{id},{y}", "interleaved")
    assert by_id(read(content, by=["River"])) == VALUES
    assert read(table("id,flow", "{id},{y}"), by=[""]).ids is None


def test_replicates_are_one_series(read):
    assert (
        read(table("date,flow,depth", "{d},{y},{k}", "interleaved"), columns=["flow"]).ids is None
    )


def test_columns_beside_follow_their_rows(read):
    content = table("date,id,y,hours,day_kind,x", "{d},{id},{y},{y},{odd},{k}", "shuffled")
    data = read(content, beside={"exposure": "hours"}, covariates=["day_kind", "x"])
    assert data.beside["exposure"].tolist() == data.y["y"].tolist()
    assert data.covariates.to_dict("list") == {"day_kind=b": [0, 1] * 20, "x": [*range(20)] * 2}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table("date,id,y", "{d},{id},{y}") + "2024-03-01 00:00:00,,1\n", {}, "line 42: the id in"),
        (table("date,id,y", "{d},{id},{y}"), {"can_split": False}, "'id' tells 2 series apart"),
        (table("sensor,y", "{y},{k}"), {}, "--by sensor"),
        ("year,site,y\n2001,a,1\n2002,a,2\n2003,b,3\n2004,b,4\n", {}, "--by site"),
        ("y,x\n1,2\n2,NA\n", {"covariates": ["x"]}, "line 3: 'x' is missing"),
        ("y,x\n1,2\n2,two\n", {"covariates": ["x"]}, "line 3, column 'x'"),
        ("y,x\n1,on\n2,on\n", {"covariates": ["x"]}, "from 2 to 24 words"),
        ("y,x\n1,2\n2,3\n", {"covariates": ["x"], "by": ["x"]}, "named twice"),
    ],
)
def test_doubt_and_bad_input_are_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("words", [2, 5, 30])
def test_a_remark_is_not_taken_for_the_id(words):
    rng = np.random.default_rng(words)
    remarks = pd.Index([f"remark {k}" for k in rng.integers(0, words, 240)])
    assert find_ids({"weather": remarks}, pd.Index(np.arange(240) % 200)) == []


@given(st.integers(2, 6), st.integers(12, 30), st.integers(2, 50), st.integers(0, 99))
def test_a_measurement_is_not_taken_for_the_id(count, length, highest, seed):
    rng = np.random.default_rng(seed)
    shop, time = np.divmod(rng.permutation(count * length), length)
    columns = {"sold": pd.Index(rng.integers(0, highest, len(time))), "shop": pd.Index(shop)}
    assert find_ids(columns, pd.Index(time)) == ["shop"]
