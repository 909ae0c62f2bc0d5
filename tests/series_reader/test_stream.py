import pytest

from numpyro_betagos.series_reader.stream import RowReader
from numpyro_betagos.tables.read import TextOptions


def read(*lines):
    """The columns of an array are named by their numbers."""
    reader = RowReader(["0", "1"], (), None, TextOptions())
    return [row[1] for row in map(reader.read, lines) if row]


def test_values_that_look_like_the_names_of_columns_are_values():
    rows = [[0, 5], [1, 0], [0, 1], [-1, 0]]
    assert read("0,5", "1,0", "0,1", "-1,0") == rows
    for header in (",0,1", "date,0,1"):
        assert read(header, *(f"2025-01-0{k + 1},{a},{b}" for k, (a, b) in enumerate(rows))) == rows
    assert read("date,1,0", "2025-01-01,5,0") == rows[:1]
    assert read("2025-01-01,0,1") == read("0.0,1.0") == [[0, 1]]


@pytest.mark.parametrize("line", ["0,1", "1,0", "gauge,0,1"])
def test_a_first_line_that_may_be_either_is_refused(line):
    with pytest.raises(LookupError, match="a header or a row"):
        read(line)


@pytest.mark.parametrize(("header", "has_hint"), [("YEAR,DOY,y", True), ("date,y", False)])
def test_a_date_in_several_columns_is_named_as_a_cause(header, has_hint):
    reader = RowReader(["y"], (), None, TextOptions())
    reader.read(header)
    assert ("Only 'YEAR'" in reader.hint) == bool(reader.hint) == has_hint
