"""`segment` on several series, and its result."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from numpyro_betagos import Segmentation, Segmentations, segment

pytestmark = pytest.mark.filterwarnings("ignore::numpyro_betagos.ConvergenceWarning")
QUICK = {"num_warmup": 50, "num_samples": 100, "num_chains": 2, "progress_bar": False}
LEVELS = {"Po": [0, 8], "$a/b$": [8, 0, 8], "Nile": [0]}
CHANGES = {"Po": [30], "$a/b$": [30, 60], "Nile": []}


def series(name):
    level = np.repeat(LEVELS[name], 30)
    days = pd.date_range("2024-01-01", periods=len(level), name="day")
    return pd.Series(np.random.default_rng(len(name)).normal(level, 0.5), days, name="flow")


def changes(result):
    return {name: found.tolist() for name, found in result.changes().items()}


@pytest.fixture(scope="module")
def long():
    return pd.concat({name: series(name) for name in LEVELS}, names=["river"]).reset_index()


@pytest.fixture(scope="module")
def result(long):
    return segment(long, by="river", **QUICK)


def test_each_series_gets_the_result_that_it_gets_alone(result):
    assert changes(result) == CHANGES
    alone = segment(series("$a/b$"), **QUICK)
    pd.testing.assert_frame_equal(result["$a/b$"].table(), alone.table(), check_freq=False)


def test_it_is_indexed_by_name_and_iterated_by_value(result):
    assert (len(result), "Po" in result, "Rhine" in result) == (3, True, False)
    assert list(result) == result.values() == [result[name] for name in LEVELS]
    assert list(dict(result)) == list(LEVELS)
    with pytest.raises(KeyError, match=r"'Rhine'\. The names are 'Po'"):
        result["Rhine"]


def test_a_list_is_indexed_by_position():
    result = segment([series("Po").to_numpy(), series("Nile").to_numpy()], **QUICK)
    assert (changes(result), result[-1]) == ({0: [30], 1: []}, result[1])


def test_tables_lead_with_the_name(result, long):
    starts = result.change_table()["start"].dt.strftime("%m-%d").to_dict()
    assert starts == {("Po", 0): "01-31", ("$a/b$", 0): "01-31", ("$a/b$", 1): "03-01"}
    assert result.table()["y"].to_dict() == long.set_index(["river", "day"])["flow"].to_dict()
    assert result.segments().index.names == ["river", "segment"]
    for table in (result.clusters(), result.regimes()):
        assert table.groupby("river").size().to_dict() == {"Po": 2, "$a/b$": 2, "Nile": 1}


def test_the_summary_has_the_problems_first_and_a_line_for_each(result, monkeypatch):
    monkeypatch.setattr(result["Nile"], "problems", lambda: ["It ran dry."])
    text = result.summary()
    assert text.startswith("Segmentation of 3 series, each by itself: 3 changes\n")
    assert text.index("Warning: Series 'Nile': It ran dry.") < text.index("observations")
    assert "Po 60 1 2 2024-01-31 1.00" in " ".join(text.split())


def test_the_plot_has_a_panel_for_each_with_names_as_text(result):
    figures = result.plot(), result.plot(["Nile"])
    titles = [[axes.get_title("left") for axes in figure.axes] for figure in figures]
    assert titles == [["Po", r"\$a/b\$", "Nile"], ["Nile"]]
    assert "1 of 3 series" in figures[1].get_suptitle()
    plt.close("all")


def test_it_is_saved_whole(result, tmp_path):
    result.save(path := tmp_path / "rivers.npz")
    again = Segmentations.load(path)
    pd.testing.assert_frame_equal(again.table(), result.table())
    assert again.summary() == result.summary()
    with pytest.raises(FileExistsError):
        result.save(path)
    with pytest.raises(ValueError, match=r"with Segmentations\.load"):
        Segmentation.load(path)


def test_netcdf_has_a_group_for_each(result, tmp_path):
    result.to_netcdf(tmp_path / "rivers.nc")
    with xr.open_datatree(tmp_path / "rivers.nc", engine="h5netcdf") as tree:
        groups = [child["posterior"] for child in tree.children.values()]
        sizes = {group.attrs["series"]: group.sizes["day"] for group in groups}
    assert sizes == {"Po": 60, "$a/b$": 90, "Nile": 30}


def test_shared_regimes_have_one_number_in_every_series(long, tmp_path):
    segment(long, share_regimes=True, **QUICK).save(tmp_path / "rivers.npz")
    result = Segmentations.load(tmp_path / "rivers.npz")
    assert (changes(result), result.shares_regimes) == (CHANGES, True)
    regimes = result.segments()["regime"].groupby("river").agg(list).to_dict()
    assert regimes == {"Po": [0, 1], "$a/b$": [1, 0, 1], "Nile": [0]}
    levels = result.regimes()["level"]
    assert levels.to_numpy() == pytest.approx(8 * levels.index.get_level_values(1), abs=0.3)
    own = result["$a/b$"]
    assert own.regime_probabilities().iloc[0].idxmax() == 1
    assert own.transitions().loc[0, 1] == pytest.approx(1 / 30, abs=0.005)
    assert own.transitions().loc[1, 0] == pytest.approx(1 / 59, abs=0.005)
    assert "$a/b$ 90 2 0 1 2024-03-01" in " ".join(result.summary().split())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"period": 20}, "Series 'Nile': period must"), ({"kind": "counts"}, "Series 'Po': Counts")],
)
def test_an_error_names_its_series(long, options, message):
    with pytest.raises(ValueError, match=message):
        segment(long, **options, **QUICK)
