import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.tables import limits, rows
from numpyro_betagos.tables.read import TextOptions, read_table

PLAIN = "who,count,level\nZoë,1200,0.5\n007,3,-1.25\nb,4,NA\n"
GERMAN = "who;count;level\nZoë;1.200;0,5\n007;3;-1,25\nb;4;\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TextOptions(**options))

    return read


SAME_TABLE = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "joined gzip": gzip.compress(PLAIN[:20].encode(), mtime=0) + gzip.compress(PLAIN[20:].encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    **{
        code: PLAIN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "aligned": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": "who count level\nZoë 1200 0,5\n007 3 -1,25\nb 4 NA\n",
    "spaced thousands": GERMAN.replace("1.200", "1\u00a0200"),
    "quoted thousands": PLAIN.replace("1200", '"1,200"'),
    "exponent": PLAIN.replace("1200", "1.2e+03"),
    "minus sign": PLAIN.replace("-", "\u2212"),
    "spreadsheet error": PLAIN.replace("NA", "#DIV/0!"),
    "spreadsheet text": PLAIN.replace("007", '"=""007"""'),
    "title": "Results, March 2024\n" + PLAIN,
    "padded title": "Results;;\n;;\n" + GERMAN,
    "details": "Exported by,me\nRows,3\n\n" + PLAIN,
    "separator hint": "sep=;\n" + GERMAN,
    "comments": "# one\n" + PLAIN.replace("b,", "# two\nb,"),
    "commented header": "#" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "repeated header": PLAIN.replace("b,", "who,count,level\nb,"),
    "units": PLAIN.replace("Zoë", "-,[n],(log2)\nZoë"),
    "total": PLAIN + "Total,1207,-0.75\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_same_table(read, form):
    table = read(SAME_TABLE[form])
    assert table.names == ["who", "count", "level"]
    assert list(table.text(0)) == ["Zoë", "007", "b"]
    np.testing.assert_array_equal(table.numbers(1), [1200, 3, 4])
    np.testing.assert_array_equal(table.numbers(2), [0.5, -1.25, np.nan])


@pytest.mark.parametrize("form", ["cp1252", "title", "comments", "units", "total"])
def test_guesses_are_reported(read, form):
    assert len(read(SAME_TABLE[form]).notes) == 1


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("level\n0,5\n1,25\n", ["level"], [0.5, 1.25]),
        ("level\n1\n\n3\n\n", ["level"], [1, np.nan, 3]),
        ('level\n""\n2\n""\n', ["level"], [np.nan, 2, np.nan]),
        ("level\nNA\nNA\n2\n", ["level"], [np.nan, np.nan, 2]),
        ("NA\n1\n2\n", ["V1"], [np.nan, 1, 2]),
        ("Lake levels\nlevel\n1\n2\n", ["level"], [1, 2]),
        ("1.5\n2.5\n", ["V1"], [1.5, 2.5]),
        ("7\n", ["V1"], [7]),
        ("X\t5\t0.5\n1\t6\t1.5\n2\t7\t2.5\n", ["V1", "V2", "V3"], [0.5, 1.5, 2.5]),
        ('"level"\n"1" 0.5\n"2" 1.5\n', ["", "level"], [0.5, 1.5]),
        (",level\n0,0.5\n1,1.5\n", ["", "level"], [0.5, 1.5]),
        ("sample,level\n#1,0.5\n#2,1.5\n", ["sample", "level"], [0.5, 1.5]),
        ("a,level\n#N/A,0.5\nb,1.5\n", ["a", "level"], [0.5, 1.5]),
    ],
)
def test_no_row_is_lost_to_the_header(read, content, names, values):
    table = read(content)
    assert table.names == names
    np.testing.assert_array_equal(table.numbers(len(names) - 1), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ('# c\na,b\n"x\ny",1\n\nz,oops\nw,2\n', "line 6, column 'b': 'oops' is not a number"),
        ("a,b\n1,1_2\n2,3\n", "line 2.*not a number"),
        ("b\nabc\n1\n2\n", "line 2.*not a number"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: 1 cell"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4: 3 cell"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3: a quote"),
        ('a,b\n1,2\n",3\n",4\n5,6\n', "line 3: a quote"),
        ("a;b\n1;0,5\n2;0.5\n", "line 3.*decimal mark"),
        ("a;b\n1;1.234\n2;2\n", "line 2.*ambiguous.*--decimal"),
        ('a,b\n1,"1,234"\n2,2\n', "line 2.*ambiguous"),
        ("a,b\nc,d\n1,2\n3,4\n", "line 2.*--header-line"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x01\x00\x00\x00\x02\x00\x00\x07", "binary"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cut short"),
        (PLAIN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"data\.csv.*{message}"):
        read(content).numbers(-1)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1;1.234\n", decimal=",").numbers(1).tolist() == [1234]
    assert read("a;b\n1;1.234\n", decimal=".").numbers(1).tolist() == [1.234]
    assert read("a,b\nc,d\n1,2\n", header_line=2).names == ["c", "d"]
    assert read("2019,2020\n1,2\n", header_line=1).names == ["2019", "2020"]
    assert read("a:b\n1:2\n", delimiter=":").names == ["a", "b"]
    assert list(read("a,b\nЯ,1\n".encode("cp1251"), encoding="cp1251").text(0)) == ["Я"]
    with pytest.raises(ValueError, match="Unknown encoding"):
        read(PLAIN, encoding="hex")


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_BYTES", 20), ("MAX_LINES", 3), ("MAX_COLUMNS", 2), ("MAX_CELLS", 8)],
)
def test_input_beyond_a_limit_is_refused(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match="limit"):
        read(gzip.compress(PLAIN.encode(), mtime=0))


def test_a_compression_bomb_and_an_endless_line_are_refused(read):
    with pytest.raises(ValueError, match="unpacks to over"):
        read(gzip.compress(b"1,2\n" * 2**18, mtime=0) * 1000)
    with pytest.raises(ValueError, match="line 2: longer than"):
        read(b"a\n" + b"1" * 6 * 2**20)


def test_lines_are_counted_across_blocks(read):
    table = read("a,b\r\n" + "é,0.123456789\r\n" * 80_000 + "z,oops\r\n")
    assert list(table.text(0).categories) == ["é", "z", ""]
    with pytest.raises(ValueError, match="line 80002,"):
        table.numbers(1)


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from([",.", "\t.", ";,"]))
def test_floats_read_back_exactly(tmp_path_factory, values, marks):
    delimiter, decimal = marks
    path = tmp_path_factory.mktemp("floats") / "x.txt"
    cells = [repr(value).replace(".", decimal) for value in [0.5, *values]]
    path.write_text(f"k{delimiter}v\n" + "".join(f"a{delimiter}{cell}\n" for cell in cells))
    assert read_table(path).numbers(1).tolist() == [0.5, *values]


def test_commas_between_semicolons_are_decimal_marks_unless_told(read):
    text = "a;b\nx;4,448\ny;2,000\n"
    assert read(text).numbers(1).tolist() == [4.448, 2]
    assert "give --decimal" in read(text).notes[0]
    assert read(text, decimal=".").numbers(1).tolist() == [4448, 2000]


@pytest.mark.parametrize("odd", ["", ",", " , ", "# a,note", "a,b", " a, b", "track name=a,b"])
def test_an_odd_line_after_regular_ones_is_skipped_and_counted(read, monkeypatch, odd):
    monkeypatch.setattr(rows, "_CELLS_PER_BLOCK", 4)
    lines = [f"x, {k}" for k in range(12)]
    table = read("\n".join(["a,b", *lines[:7], odd, *lines[7:]]))
    assert table.numbers(1).tolist() == list(range(12))
    assert table.rows.tolist() == [*range(2, 9), *range(10, 15)]


def test_bzip2_at_any_level(read):
    assert read(bz2.compress(PLAIN.encode(), 1)).names == ["who", "count", "level"]
