"""Checkpoints and a saved fit that the first release wrote, under this release and later ones."""

import dataclasses
import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import numpyro_betagos
from numpyro_betagos import Fit, copynumber
from numpyro_betagos.cli.main import main
from numpyro_betagos.copynumber import options
from numpyro_betagos.copynumber.calling import sample
from numpyro_betagos.copynumber.calling.inputs import Regions, Sample, Track
from numpyro_betagos.copynumber.cohort import groups, manifest, migration, tables
from tests.copynumber.profiles import use_sampler
from tests.released.interface import CALL, DATA

ASKED = {"regions": DATA / "regions.bed", "sex": {"A": "male"}, "neutral": {"B": 0.01}, "seed": 7}


@pytest.fixture(autouse=True)
def fitted(monkeypatch):
    return use_sampler(monkeypatch)


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(DATA / "calls", tmp_path / "calls")


def interrupt(run, name="B"):
    (run / "checkpoints" / f"sample-{manifest.digest([name])[:24]}.npz").unlink()
    for path in run.glob("*.*"):
        path.unlink()


def resume(run, samples=None, asked=ASKED, **changes):
    table = copynumber.read_profiles(DATA / "cohort.csv", samples=samples)
    place = {"checkpoint": run / "checkpoints", "resume": True, "progress": False}
    return copynumber.call(table, **place, **asked | changes)


def upgrade(monkeypatch, version="9.0", **defaults):
    """Become a release with another version, and with new settings or new defaults."""
    fields = [(name, type(value), value) for name, value in defaults.items()]
    later = dataclasses.make_dataclass("Later", fields, bases=(options.ModelSettings,), frozen=True)
    monkeypatch.setattr(options, "ModelSettings", later)
    for module in (numpyro_betagos, options):
        monkeypatch.setattr(module, "__version__", version)


def kept(notes):
    return [note.partition(". To call")[0] for note in notes if note.startswith("Kept")]


def assert_released_cells(path, released, samples=None):
    """Compare text with text, in the columns that the release had."""
    now, old = (pd.read_csv(p, sep="\t", dtype=str) for p in (path, released))
    if samples:
        now, old = (t[t["sample"].isin(samples)].reset_index(drop=True) for t in (now, old))
    # The release gave every zero in a column the sign of the first.
    pd.testing.assert_frame_equal(now[old.columns], old.replace("-0.0", "0.0"))


@pytest.mark.parametrize("is_later", [False, True])
def test_the_command_makes_the_released_tables_from_the_checkpoints(
    run, fitted, monkeypatch, capsys, is_later
):
    if is_later:
        upgrade(monkeypatch, waves=True)
    assert main([*CALL, "-o", str(run), "--resume"]) == 0
    assert fitted == []
    for name in json.loads((DATA / "calls" / "run.json").read_text())["files"]:
        assert_released_cells(run / name, DATA / "calls" / name)
    (note,) = kept(json.loads((run / "run.json").read_text())["notes"])
    assert note.startswith("Kept as another release (0.1.0) finished them")
    assert note.endswith(": A, B, tumour é")
    assert ("waves" in note) == is_later
    assert note in capsys.readouterr().out


def test_the_command_finishes_a_stopped_run_and_refuses_a_change(run, fitted, monkeypatch, capsys):
    interrupt(run)
    before = {path: path.read_bytes() for path in run.rglob("*.npz")}
    upgrade(monkeypatch, waves=True)
    assert main([*CALL, "-o", str(run), "--resume", "--threshold=0.2"]) == 2
    assert "the setting threshold changed from 0.15 to 0.2. Give" in capsys.readouterr().err
    assert main([*CALL, "-o", str(run), "--resume"]) == 0
    assert fitted == ["B"]
    assert "waves: A, tumour é. To call" in capsys.readouterr().out
    assert before == {path: path.read_bytes() for path in before}
    for name in ("probes.tsv.gz", "segments.tsv", "regions.tsv", "samples.tsv"):
        assert_released_cells(run / name, DATA / "calls" / name, ["A", "tumour é"])


def test_a_run_passes_through_several_releases(run, fitted, monkeypatch):
    interrupt(run)
    upgrade(monkeypatch, "8.0", waves=1.0)
    first = resume(run)
    assert resume(run).notes == first.notes
    with pytest.raises(ValueError, match=r"waves changed from 1\.0 to 2\.0"):
        resume(run, waves=2.0)
    upgrade(monkeypatch, "9.0", waves=2.0, wobble=0.5)
    last = resume(run)
    assert (fitted, last.settings["waves"], last.settings["wobble"]) == (["B"], 1.0, 0.5)
    earliest, middle = kept(last.notes)
    assert earliest.endswith("waves, wobble: A, tumour é")
    assert middle == "Kept as another release (8.0) finished them, without the settings wobble: B"
    pd.testing.assert_frame_equal(last.probes, first.probes, check_exact=True)


def test_a_run_keeps_the_defaults_that_it_began_with(run, monkeypatch):
    interrupt(run)
    upgrade(monkeypatch, num_warmup=80)
    used, call_group = [], groups.call_group
    monkeypatch.setattr(groups, "call_group", lambda *a: used.append(a[1]) or call_group(*a))
    with pytest.raises(ValueError, match="num_warmup changed from 50 to 80"):
        resume(run, num_warmup=80)
    calls = resume(run)
    assert (
        [settings.model.num_warmup for settings in used] == [calls.settings["num_warmup"]] == [50]
    )
    assert "The run keeps the defaults that it began with: " in calls.notes[-1]
    assert "num_warmup=50" in calls.notes[-1]
    assert not used[0].model.has_waves


@pytest.mark.parametrize("asked", [{}, {"paper": True, "num_warmup": 50, "num_samples": 50}])
def test_a_run_of_the_paper_s_model_resumes_as_that(tmp_path, fitted, asked):
    settings = resume(shutil.copytree(DATA / "paper", tmp_path / "paper"), ["A"], asked).settings
    assert (settings["alpha"], settings["df"], fitted) == (3.0, "inf", [])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (ASKED | {"seed": 8}, "seed changed from 7 to 8"),
        (ASKED | {"paper": True}, r"alpha changed from 0\.1 to 3\.0"),
        (ASKED | {"waves": 2.0}, "waves is newer than the run, so leave it out"),
        (ASKED | {"sex": "male"}, "sample 'B' changed"),
        (ASKED | {"regions": None}, "regions changed"),
    ],
)
def test_the_user_s_own_changes_are_refused_and_touch_nothing(run, monkeypatch, asked, message):
    upgrade(monkeypatch, waves=1.0)
    before = {path: path.read_bytes() for path in run.rglob("*.*")}
    with pytest.raises(ValueError, match=message):
        resume(run, asked=asked)
    assert before == {path: path.read_bytes() for path in run.rglob("*.*")}


def test_kept_samples_get_the_new_exports_but_no_verdict(run):
    calls = resume(run, purity=0.7, ploidy=2).centred()
    calls.write(run / "out", plots="none", seg_format="gistic")
    assert len(pd.read_csv(run / "out" / "segments.seg", sep="\t")) == len(calls.segments)
    assert calls.segments["copy_number"].notna().all()
    assert calls.quality["quality"].isna().all()


def test_another_precision_is_refused(run):
    with jax.enable_x64(True), pytest.raises(ValueError, match="float64 changed from False"):
        resume(run)


@pytest.mark.parametrize("waiting", [None, "A", "B"])
def test_new_columns_and_tables_are_empty_for_kept_samples(run, monkeypatch, waiting):
    def call_sample(*arguments):
        found = sample.call_sample(*arguments)
        found["sample"] |= {"purity": np.array([0.5]), "clones": np.array([2])}
        return found | {"events": {"kind": np.array(["loh"])}}

    def stack(results, name, original=tables.stack):
        stacked["events"] = original(results, "events")
        return original(results, name)

    if waiting:
        interrupt(run, waiting)
    stacked = {}
    for module in (groups, migration):
        monkeypatch.setattr(module, "call_sample", call_sample)
    monkeypatch.setattr(tables, "stack", stack)
    resume(run).write(run / "out", plots="none")
    cells = pd.read_csv(run / "out" / "samples.tsv", sep="\t", dtype=str).fillna("")
    assert cells[["purity", "clones"]].values.tolist() == [
        ["0.5", "2"] if name == waiting else ["", ""] for name in ("A", "B", "tumour é")
    ]
    assert stacked["events"][["sample", "kind"]].values.tolist() == [[waiting, "loh"]] * bool(
        waiting
    )


def test_the_manifest_knows_of_every_input():
    """A new field needs a digest of its own, which earlier manifests lack: see ``manifest.py``."""
    assert Sample._fields == (
        "name",
        "tracks",
        "sex",
        "reference_sex",
        "neutral",
        "assay",
        "purity",
        "ploidy",
    )
    assert (Track._fields[2:], len(Regions._fields)) == (
        ("log2", "weight", "empty", "gene", "sites"),
        3,
    )


def test_a_saved_fit_gives_the_released_tables(tmp_path, monkeypatch):
    upgrade(monkeypatch)
    fit = Fit.load(DATA / "fit" / "fit.npz")
    for name, table in {"observations": fit.table(), "segments": fit.segments()}.items():
        released = pd.read_csv(DATA / "fit" / f"{name}.tsv", sep="\t").select_dtypes("number")
        np.testing.assert_allclose(table.reset_index()[released.columns], released, rtol=1e-5)
    assert fit.forecast(1).index[0] == pd.Timestamp("2024-01-13")
    fit.to_netcdf(tmp_path / "fit.nc")
    fit.save(tmp_path / "fit.npz")
    assert Fit.load(tmp_path / "fit.npz").summary() == fit.summary()
    assert fit.settings["df"] == 5
