import errno
import gzip
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.files import atomic_path, file_stems, safe_text, write_table


def write(path, text, then=lambda: None, **options):
    with atomic_path(path, **options) as temporary:
        temporary.write_text(text)
        then()


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "new" / "a.txt"
    write(path, "first")
    with pytest.raises(FileExistsError, match="--overwrite"):
        write(path, "second")
    assert path.read_text() == "first"
    write(path, "third", overwrite=True)
    assert path.read_text() == "third"
    assert list(path.parent.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.txt"
    with pytest.raises(FileExistsError):
        write(path, "ours", then=lambda: path.write_text("theirs"))
    assert path.read_text() == "theirs"


def test_a_full_disk_keeps_the_old_file_and_names_it(tmp_path):
    def fill():
        raise OSError(errno.ENOSPC, "full")

    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(OSError, match=r"No space.*a\.txt"):
        write(path, "new", then=fill, overwrite=True)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_disks_without_hard_links_work(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", refuse)
    write(tmp_path / "a.txt", "text")
    assert (tmp_path / "a.txt").read_text() == "text"


def test_every_kind_of_column_is_written(tmp_path):
    frame = pd.DataFrame(
        {
            "=name": pd.Categorical(["@a", "b\tc"]),
            "position": [100_000, 3_000_000_000],
            "double": [1000000.125, np.nan],
            "single": np.float32([0.1, -2]),
            "day": pd.to_datetime(["2020-01-02", None]),
            "flag": [True, False],
        }
    )
    write_table(frame, tmp_path / "a.tsv")
    assert (tmp_path / "a.tsv").read_text().splitlines() == [
        "'=name\tposition\tdouble\tsingle\tday\tflag",
        "'@a\t100000\t1000000.125\t0.1\t2020-01-02\tTrue",
        "b c\t3000000000\tNA\t-2.0\tNA\tFalse",
    ]


def test_gzipped_bytes_do_not_depend_on_name_or_time(tmp_path):
    frame = pd.DataFrame({"x": np.arange(60_000) / 3})
    for name in "ab":
        write_table(frame, tmp_path / f"{name}.gz")
    packed = (tmp_path / "a.gz").read_bytes()
    assert packed == (tmp_path / "b.gz").read_bytes()
    assert packed[4:8] == bytes(4)
    lines = gzip.decompress(packed).splitlines()
    assert (len(lines), lines[2]) == (60_001, repr(1 / 3).encode())


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@x", " =1", "\t=1", '"=1"'])
def test_formulas_become_text(text):
    assert safe_text(text).startswith("'")
    assert safe_text(safe_text(text)) == safe_text(text)


@given(st.sets(st.text("aA./\\ ~_") | st.text() | st.sampled_from(["CON", "x" * 300]), max_size=30))
def test_file_names_are_distinct_and_stay_in_their_folder(names):
    files = list(file_stems(list(names)).values())
    assert len({file.lower() for file in files}) == len(names)
    assert all(0 < len(file) < 120 and file[0] not in ".-" for file in files)
    assert not set("".join(files)) & set("/\\:")
