"""A writer that fails costs only its own file."""

import errno
import os
import tempfile

import pytest

from numpyro_betagos import Fit
from numpyro_betagos.cli.fit import OUTPUTS
from numpyro_betagos.cli.main import main
from tests.released.interface import DATA

FIT = Fit.load(DATA / "fit" / "fit.npz")
WRITERS = {"segments.tsv": "segments", "fit.png": "plot", "posterior.nc": "to_netcdf"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run ``betagos fit`` to its failure with a ready fit, and give the error."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr("numpyro_betagos.fitting.normal.fit", lambda *_, **__: FIT)

    def run(*more):
        output = ["-o", str(tmp_path / "out"), "--no-cache", "--quiet"]
        assert main(["fit", str(DATA / "series.csv"), *output, *more]) == 2
        return capsys.readouterr().err

    return run


def fail(*_, **__):
    raise AttributeError("no DataTree")


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("name", WRITERS)
def test_the_other_files_are_written(command, tmp_path, monkeypatch, name):
    monkeypatch.setattr(Fit, WRITERS[name], fail)
    error = command()
    assert f"Could not write {name} (AttributeError: no DataTree)" in error
    assert f"Fit.load({str(tmp_path / 'out' / 'fit.npz')!r})" in error
    assert names(tmp_path / "out") == set(OUTPUTS) - {name}
    assert (Fit.load(tmp_path / "out" / "fit.npz").samples["mu"] == FIT.samples["mu"]).all()


def test_a_fit_that_cannot_be_saved_keeps_its_tables(command, tmp_path, monkeypatch):
    monkeypatch.setattr(Fit, "save", fail)
    assert "The fit itself could not be saved" in command()
    assert names(tmp_path / "out") == set(OUTPUTS) - {"fit.npz"}
    assert names(tmp_path / "temporary") == set()


def test_an_earlier_fit_stays_whole_beside_the_new_one(command, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    for name in OUTPUTS:
        (tmp_path / "out" / name).write_text("earlier")
    monkeypatch.setattr(Fit, "to_netcdf", fail)
    error = command("--overwrite")
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"] * 6
    (beside,) = tmp_path.glob("out-incomplete-*")
    assert names(beside) == set(OUTPUTS) - {"posterior.nc"}
    assert str(beside) in error


def test_a_full_disk_sends_the_fit_to_the_temporary_folder(command, tmp_path, monkeypatch):
    def link(source, target, original=os.link):
        if "temporary" not in target.parts:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        original(source, target)

    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(os, "replace", link)
    error = command()
    (place,) = (tmp_path / "temporary").iterdir()
    assert (names(place), names(tmp_path / "out")) == (set(OUTPUTS), set())
    assert "No space left" in error
    assert str(place) in error
