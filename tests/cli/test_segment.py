import gzip
import os

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import Segmentation, Segmentations
from numpyro_betagos.cli.main import main
from numpyro_betagos.cli.segment import OUTPUTS

QUICK = ["--num-warmup", "50", "--num-samples", "100", "--num-chains", "2", "--no-cache"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """A German spreadsheet in the working folder."""
    monkeypatch.chdir(tmp_path)
    flow = np.repeat([0.0, 8.0], 15) + np.random.default_rng(0).normal(0, 0.3, 30)
    flow[4] = np.nan
    columns = {"=flow": flow, "cases": 3, "people": 50, "state": ["on", "NA", "off"] * 10}
    columns["rain"] = [0, 4] * 15
    frame = pd.DataFrame({"Date": pd.date_range("2024-01-01", periods=30)} | columns)
    frame.to_csv("river.csv", sep=";", decimal=",", index=False, date_format="%d.%m.%Y")


@pytest.fixture
def passed(monkeypatch):
    """Run the command as far as `segment`, and give what that was passed."""

    def run(*options):
        calls = []
        monkeypatch.setattr(
            "numpyro_betagos.segmenting.api.segment", lambda y, **rest: calls.append((y, rest))
        )
        main(["segment", "river.csv", "--no-cache", *options])
        return calls[0]

    return run


def test_a_column_is_segmented_and_written(tmp_path, capsys):
    assert main(["segment", "river.csv", "-c", "=flow", *QUICK]) == 0
    out, error = capsys.readouterr()
    assert "1 change, 2 regimes" in out
    assert "1 missing value" in error
    folder = tmp_path / "river_segments"
    assert {path.name for path in folder.iterdir()} == set(OUTPUTS)
    (change,) = pd.read_csv(folder / "changes.tsv", sep="\t").itertuples()
    assert (change.position, change.start, change.probability) == (15, "2024-01-16", 1)
    assert change.size_lower < 8 < change.size_upper
    assert Segmentation.load(folder / "segmentation.npz").name == "=flow"
    assert main(["segment", "river.csv", "-c", "=flow", *QUICK]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_columns_and_choices_are_passed_on(passed):
    y, options = passed(
        "-c", "people", "-c", "=flow", "--no-slopes", "--own-spread", "--period", "7"
    )
    assert (list(y), y.index.name) == (["people", "=flow"], "Date")
    assert options == {"progress_bar": True, "slopes": False, "own_spread": True, "period": [7]}
    _, options = passed("-c", "=flow", "--no-period", "--lags", "1,3", "--covariate", "rain")
    assert (options["period"], options["lags"]) == (False, [1, 3])
    assert options["covariates"].to_dict("list") == {"rain": [0, 4] * 15}
    _, options = passed("-c", "=flow", "--by", "rain", "--share-regimes")
    assert (list(options["by"]), options["share_regimes"]) == (["0"] * 15 + ["4"] * 15, True)
    y, options = passed("-c", "cases", "--trials", "people")
    assert (set(y), set(options["trials"])) == ({3}, {50})
    y, _ = passed("-c", "state", "--kind", "categories")
    assert y.cat.add_categories("").fillna("").tolist() == ["on", "", "off"] * 10
    y, _ = passed("-c", "rain", "--where", "state=off")
    assert (y.tolist(), y.index.day.tolist()) == ([0, 4] * 5, list(range(3, 31, 3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "choose the column"),
        (["-c", "state"], "line 2, column 'state'"),
        (["-c", "cases", "--exposure", "cases"], "'cases' is named twice"),
        (["-c", "cases", "--exposure", "folk"], "no column is named 'folk'"),
        (["-c", "cases", "--share-regimes"], "needs several series"),
        (["-c", "people", "--trials", "cases"], "cannot exceed trials"),
    ],
)
def test_bad_input_writes_nothing(options, message, tmp_path, capsys):
    assert main(["segment", "river.csv", *options, *QUICK]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["river.csv"]


@pytest.mark.parametrize(("name", "pack"), [(["-"], bytes), ([], gzip.compress)])
def test_a_table_may_come_down_a_pipe(name, pack, tmp_path, monkeypatch, capsys):
    reader, writer = os.pipe()
    os.write(writer, pack((tmp_path / "river.csv").read_bytes()))
    os.close(writer)
    with open(reader) as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        assert main(["segment", *name, "-c", "=flow", *QUICK]) == 0
    assert "standard input: 1 missing value" in capsys.readouterr().err
    changes = pd.read_csv(tmp_path / "stdin_segments/changes.tsv", sep="\t")
    assert changes["start"].tolist() == ["2024-01-16"]


def test_a_terminal_is_not_waited_for(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    assert main(["segment", "--no-cache"]) == 2
    assert "Name a FILE" in capsys.readouterr().err


def test_a_long_table_gets_a_result_for_each_id(tmp_path, capsys):
    noise, days = np.random.default_rng(0).normal(0, 0.3, (30, 2)), np.arange(30)[:, None]
    wide = pd.DataFrame(8.0 * (days >= [10, 20]) + noise, columns=["=Po", "Nile"])
    wide["date"] = pd.date_range("2024-01-01", periods=30)
    wide.melt("date", var_name="river")[::-1].to_csv("long.csv", index=False)
    assert main(["segment", "long.csv", *QUICK]) == 0
    assert "read as 2 series, by 'river'" in capsys.readouterr().err
    folder = tmp_path / "long_segments"
    assert {path.name for path in folder.iterdir()} == set(OUTPUTS)
    changes = pd.read_csv(folder / "changes.tsv", sep="\t", index_col=0)
    assert changes["start"].to_dict() == {"Nile": "2024-01-21", "'=Po": "2024-01-11"}
    assert Segmentations.load(folder / "segmentation.npz")["=Po"].changes().tolist() == [10]
