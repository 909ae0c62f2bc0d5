"""What other tools are given."""

import pandas as pd
import pytest
from matplotlib import pyplot

from tests.copynumber.profiles import call, profile, use_sampler


@pytest.fixture
def calls(monkeypatch):
    use_sampler(monkeypatch)
    both = {"chr1": [(0.3, 30), (3.3, 1), (0.3, 9)], "chr2": [(0.3, 30)], "chrM": [(2.3, 5)]}
    male = profile("m", **both, chrX=[(-0.7, 20)], chrY=[(0.3, 9)])
    return call(pd.concat([male, profile("f", **both, chrX=[(0.3, 20)], chrY=[(-20, 9)])]))


def read(path):
    return pd.read_csv(path, sep="\t", dtype={"chrom": str})


def test_an_absent_y_is_in_no_export_or_plot(calls, tmp_path):
    names = {p.relative_to(tmp_path).as_posix() for p in calls.write(tmp_path, plots="none")}
    assert "quality.tsv" in names
    assert read(tmp_path / "segments.seg").query("chrom == 'chrY'")["ID"].tolist() == ["m"]
    assert ["chrY" in (tmp_path / f"{s}.cns").read_text() for s in "fm"] == [False, True]
    ticks = [[t.get_text() for t in calls.plot(s).axes[0].get_xticklabels()] for s in "fm"]
    assert calls.plot("f", "chrY").axes  # Unless it is asked for by name.
    pyplot.close("all")
    assert ["Y" in own for own in ticks] == [False, True]


@pytest.mark.parametrize(
    ("tool", "x", "y", "end"), [("gistic", "23", "24", 3100), ("cbioportal", "X", "Y", 3101)]
)
def test_seg_for_tools_that_take_zero_for_normal(calls, tmp_path, tool, x, y, end):
    calls.write(tmp_path, plots="none", seg_format=tool)
    rows = read(tmp_path / "segments.seg").query("ID == 'm'").iloc[:, 1:].round(1)
    assert rows.to_numpy().tolist() == [
        ["1", 100, 3000, 30, 0],
        ["1", 3100, end, 1, 3],
        ["1", 3200, 4000, 9, 0],
        ["2", 100, 3000, 30, 0],
        [x, 100, 2000, 20, 0],
        [y, 100, 900, 9, 0],
    ]
    with pytest.raises(ValueError, match="seg_format must be one of igv"):
        calls.write(tmp_path / "other", seg_format="ucsc")


def test_centring_moves_every_level_and_no_call(calls):
    centred = calls.centred()
    assert "--centre" in calls.summary()
    assert "--centre" not in centred.summary()
    assert centred.segments.query("sample == 'm'")["mean"].tolist() == [0, 3, 0, 0, -1, 0, 2]
    assert centred.probes.iloc[0][["log2", "mean", "upper"]].tolist() == [0, 0, 0.01]
    assert centred.samples["neutral_level"].tolist() == [0, 0]
    assert centred.runs["call"].equals(calls.runs["call"])
