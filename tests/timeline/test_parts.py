"""Dates in several columns, or in numbers under any name, give one series in their order."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.segmenting.data import checked_series
from numpyro_betagos.series_reader.read import read_series

LOAD = np.sqrt(np.arange(800.0)).round(4)


def dates(step):
    return pd.date_range("1950-01-01", periods=len(LOAD), freq=step)


def spread(step, **formats):
    return pd.DataFrame({name: dates(step).strftime(x) for name, x in formats.items()})


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "a.csv", index=False)
        return read_series(tmp_path / "a.csv", can_split=True, **options)

    return read


@pytest.mark.parametrize(
    ("step", "formats"),
    [
        ("D", {"YEAR": "%Y", "MO": "%m", "DY": "%d"}),
        ("D", {"YEAR": "%Y", "DOY": "%j"}),
        ("MS", {"Jahr": "%Y", "Monat": "%m"}),
        ("MS", {"year": "%Y.0", "month": "%m.0"}),
        ("MS", {"yr": "%Y", "mon": "%b"}),
        ("MS", {"Year": "%Y", "Period": "M%m"}),
        ("MS", {"Fiscal Year": "%Y", "Fiscal Month": "%m"}),
        ("h", {"Datum": "%d.%m.%Y", "Uhrzeit": "%H:%M"}),
        ("10min", {"date": "%F", "hour": "%H", "minute": "%M"}),
    ],
)
def test_parts_make_one_date_in_a_file_and_in_pandas(read, step, formats):
    table = spread(step, **formats).assign(load=LOAD).sample(frac=1, random_state=0)
    found, series = read(table), checked_series(table, None, None, None)
    assert found.ids is None
    for values, index in ((found.y["load"], found.y.index), (series.y[:, 0], series.index)):
        assert values.tolist() == LOAD.tolist()
        assert index.tolist() == dates(step).tolist()


def test_hours_may_be_numbered_by_their_ends(read):
    table = spread("h", Date="%F").assign(HE=dates("h").hour + 1, load=LOAD)
    assert read(table[::-1]).y.index.tolist() == dates("h").tolist()


@pytest.mark.parametrize("name", ["hr", "sales per hour"])
def test_a_measurement_is_no_part_of_the_date(read, name):
    values = np.arange(len(LOAD)) % 20 + (60 if name == "hr" else 0)
    table = pd.DataFrame({"date": dates("D")[:400].repeat(2), "who": ["a", "b"] * 400})
    found = read(table.assign(**{name: values}))
    assert (list(found.y), found.ids.nunique()) == ([name], 2)


@pytest.mark.parametrize(
    "labels",
    [
        1_600_000_000 + 60 * np.arange(len(LOAD)),
        1_600_000_000_000 + np.arange(len(LOAD)) ** 2,
        dates("MS").strftime("%Y%m"),
        dates("B").strftime("%Y%m%d"),
        1950 + np.arange(len(LOAD)) / 12,
        dates("W").to_period(),
        [f"{day:%F} - {day + pd.Timedelta(days=6):%F}" for day in dates("W")],
    ],
)
def test_times_are_known_by_their_contents(read, labels):
    table = pd.DataFrame({"created": labels, "load": LOAD})
    assert read(table[::-1]).y["load"].tolist() == LOAD.tolist()


@pytest.mark.parametrize("name", ["index", "T"])
def test_beside_dates_an_index_may_be_the_measurement(read, name):
    table = spread("D", date="%F").assign(**{name: np.sin(LOAD)}, volume=LOAD)
    with pytest.raises(ValueError, match=f"could be 'volume', '{name}'"):
        read(table)
    assert list(read(table.assign(**{name: np.arange(len(LOAD))})).y) == ["volume"]
