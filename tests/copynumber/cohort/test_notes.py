"""Notes name everything that they are about."""

import json

import pandas as pd

from numpyro_betagos.copynumber.validation import validate
from tests.copynumber.profiles import call, profile, use_sampler


def test_the_record_has_a_long_note_whole_and_the_summary_points_there(monkeypatch, tmp_path):
    use_sampler(monkeypatch)
    names = [f"region{k}" for k in range(300)]
    regions = pd.DataFrame({"name": names, "chrom": "9", "start": 1, "end": 2})
    calls = call(profile(chr1=[(0, 20)]), regions=regions)
    calls.write(tmp_path, plots="none")
    notes = json.loads((tmp_path / "run.json").read_text())["notes"]
    assert f"No probe lies in these regions: {', '.join(names)}." in notes
    assert "run.json" in calls.summary()
    assert [name in calls.summary() for name in names[::149]] == [True, False, True]


def test_every_pair_of_names_that_look_alike_is_reported():
    table = pd.DataFrame({"chrom": ["1", "chr1", "2", "chr2"], "pos": 1, "log2": 0.1})
    assert validate(table).notes[0].startswith("'1' and 'chr1'; '2' and 'chr2' look alike")


def test_every_column_that_was_not_read_is_named():
    remarks = {f"remark{k}": "text" for k in range(20)}
    (note,) = validate(pd.DataFrame({"chrom": [1], "pos": 1, "T": 0.1, **remarks})).notes
    assert all(repr(name) in note for name in remarks)
