import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.series_reader.read import read_series

DAYS = pd.date_range("2023-12-20", periods=40)
FLOW = (900 + 7 * np.arange(40) + 11 * (np.arange(40) % 3)).tolist()
ROWS = np.arange(40)
ORDERS = {
    "oldest": ROWS,
    "newest": ROWS[::-1],
    "shuffled": np.random.default_rng(0).permutation(40),
}


def table(header, row="{d:%Y-%m-%d},{y}", days=DAYS, order=ROWS):
    """The flow as a file. A row may use its date, its value, its number and a percentage."""
    cells = [{"d": days[k], "y": FLOW[k], "k": k, "p": FLOW[k] / 100} for k in order]
    return "\n".join([header, *(row.format(**own) for own in cells)]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, column=None, **options):
        (tmp_path / "data.csv").write_text(content, "utf-8")
        y, _, notes, *_ = read_series(
            tmp_path / "data.csv", columns=[column] if column else [], **options
        )
        return y.iloc[:, 0], notes

    return read


@pytest.mark.parametrize(
    ("content", "options", "name", "index"),
    [
        ("start,log2\n10,1\n20,2\n", {}, "log2", [10, 20]),
        ("Flow,Year,river\n1,1871,Nile\n2,1872,Nile\n", {}, "Flow", [1871, 1872]),
        (",flow\n5,1\n6,2\n", {}, "flow", [0, 1]),
        ("x\n1\n2\n", {}, "x", [0, 1]),
        ("t,flow\n0.5,2\n0.25,1\n", {}, "flow", [0.25, 0.5]),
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


def test_positions_keep_the_file_order_and_oddities_are_noted(read):
    series, notes = read("pos,y\n2,1\n1,\n3,5\n")
    np.testing.assert_array_equal(series, [1, np.nan, 5])
    assert "1 missing value(s), the first on line 3" in notes[1]
    assert "line 3: 'pos' goes backwards" in notes[0]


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


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,flow", "{d:%Y-%m-%d},{y}"),
        ("Order Date,flow", "{d.month}/{d.day}/{d:%y},{y}"),
        ("when,flow", "{d:%d/%m/%y},{y}"),
        ("flow;Datum", "{y};{d:%d.%m.%Y}"),
        (",flow", "{d:%d-%b-%y},{y}"),
        ("date,flow", '"{d:%A, %B %d, %Y}",{y}'),
        ("time,flow", "{d:%m/%d/%Y} 12:00 AM,{y}"),
        ("day,date,flow", "{d:%a},{d:%Y/%m/%d},{y}"),
        ("year,month,day,flow", "{d.year},{d.month},{d.day},{y}"),
        ("year,date,week,flow", "{d.year},{d:%Y-%m-%d},{d.week},{y}"),
        ("date,time,flow", "{d:%Y-%m-%d},00:00,{y}"),
        ("date,flow,store", "{d:%Y-%m-%d},${y},7"),
        ("date;flow", "{d:%Y-%m-%d};{y},00 €"),
        ("Station,12\nLatitude,51.2\n\ndate,flow", "{d:%Y-%m-%d},{y}"),
    ],
)
def test_rows_come_in_the_order_of_their_dates(read, header, row, order):
    series, notes = read(table(header, row, order=ORDERS[order]))
    assert (series.name, series.tolist(), series.index.tolist()) == ("flow", FLOW, DAYS.tolist())
    assert any("put the rows in order" in note for note in notes) == (order != "oldest")


@pytest.mark.parametrize(
    ("step", "header", "row"),
    [
        ("MS", "month,flow", "{d:%b-%y},{y}"),
        ("MS", "month,flow", "{d:%B %Y},{y}"),
        ("MS", "period,flow", "{d:%Y-%m},{y}"),
        ("MS", "date,flow", "{d:%d/%m/%Y},{y}"),
        ("MS", "Year,Month,flow", "{d.year},{d:%b},{y}"),
        ("QS", "quarter,flow", "Q{d.quarter} {d.year},{y}"),
        ("QS", "year,quarter,flow", "{d.year},Q{d.quarter},{y}"),
        ("D", "DATE,flow", "{d:%Y%m%d},{y}"),
        ("W", "week,flow", "{d:%G-W%V},{y}"),
        ("YS", "Fiscal Year,flow", "{d.year},{y}"),
        ("YS", "Season,flow", "{d.year},{y}"),
        ("YS", ",flow", "{d.year},{y}"),
        ("YS", "date,flow", "{d:%d %b %y},{y}"),
        ("h", "date,time,flow", "{d:%d.%m.%Y},{d:%H:%M},{y}"),
        ("h", "stamp,flow", "{d:%Y-%m-%dT%H:%M}+01:00,{y}"),
        ("h", "timestamp,flow", "{d.value},{y}"),
    ],
)
def test_other_steps_are_put_in_order_too(read, step, header, row):
    days = pd.date_range("1970-01-20 12:00", periods=40, freq=step)
    assert read(table(header, row, days, ORDERS["newest"]))[0].tolist() == FLOW


@pytest.mark.parametrize(
    "footer",
    ["Average,1040.5\nMax,1173", "\nSource: agency", "Total,41000\n\nNotes:\nAll are provisional"],
)
def test_closing_lines_are_no_data(read, footer):
    series, notes = read(table("date,flow") + footer)
    assert series.tolist() == FLOW
    assert "skipped the closing line" in notes[0]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (table("build,time", "{k},{y}"), "time"),
        ("build,time\n1,1990\n2,1840\n3,1905\n", "time"),
        (table("date,Sales per day", "{d:%Y-%m-%d},${y}"), "Sales per day"),
        (table("date,total time", "{d:%Y-%m-%d},{k}"), "total time"),
    ],
    ids=["noisy", "like years", "money", "rising"],
)
def test_a_column_named_like_a_time_may_be_the_measurement(read, content, name):
    series, notes = read(content)
    assert (series.name, series.index.name, notes) == (name, content.split(",")[0], [])


def test_one_of_several_series_is_chosen_or_all_are_joined(read):
    both = table("date,river,flow", "{d:%Y-%m-%d},Nile,{y}\n{d:%Y-%m-%d},Po,{k}")
    assert read(both, where=[("river", "Nile")])[0].tolist() == FLOW
    assert read(both, index="")[0].tolist()[:4] == [FLOW[0], 0, FLOW[1], 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("date,rate,visitors", "{d:%Y-%m-%d},{p}%,{y}"), "--column NAME.*'rate', 'visitors'"),
        (table("date,mass,n", "{d:%Y-%m-%d},{p} kg,{y}"), "--column NAME.*'mass', 'n'"),
        (table("date,rate", "{d:%Y-%m-%d},{p}%") + "2024-02-01,0.1", "line 42: '0.1' lacks the %"),
        (table("date,id,y", "{d:%Y-%m-%d},A,{y}\n{d:%Y-%m-%d},B,{k}"), "'id' tells 2.*id=A"),
        (table("date,shop,y", "{d:%Y-%m-%d},1,{y}\n{d:%Y-%m-%d},2,{k}"), "'shop' tells 2"),
        (table("id,y", "A,{y}") + table("", "B,{k}"), "'id' tells 2"),
        (table("date,y") + table(""), "line 43: the dates start again"),
        (table("date\ty", "{d:%Y-%m-%d}\t{y:_}").replace("_", "."), "'1.002' is ambiguous"),
        (table("date,y") + "2024-02-30,1", "line 42: cannot read the date '2024-02-30'"),
        (table("date,y", "{d:%d/%m/%Y},{y}") + "01/31/2024,1", "line 42: cannot read the date"),
        (table("date,y", order=ORDERS["shuffled"]) + ",1", "line 42: there is no date"),
        ("date,y\n03/01/2024,1\n01/02/2024,2\n02/09/2024,3\n01/07/2024,4", "day or the month"),
        (
            "sent,paid,y\n2024-01-01,2024-03-05,1\n2024-01-02,2024-03-01,5\n2024-01-03,2024-03-09,2",
            "'sent', 'paid' give different orders",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_an_ambiguous_file_says_why(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_percentages_of_trials_are_shares_and_not_successes(read):
    y, _ = read("rate,n\n10%,1000\n21%,1000\n", beside={"trials": "n"})
    assert y.tolist() == [0.1, 0.21]
