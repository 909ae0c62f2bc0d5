"""Every name, parameter, flag and column of the first release is still there."""

import argparse
import json

import pytest
from numpyro.infer import NUTS

import numpyro_betagos as bg
from numpyro_betagos import copynumber
from numpyro_betagos.cli import call_options
from numpyro_betagos.copynumber.output import formats
from tests.copynumber.profiles import call, cohort, use_sampler
from tests.released import interface
from tests.released.interface import DATA, broken

RELEASED = json.loads((DATA / "interface.json").read_text())


def problems(section, describe):
    now = {}
    for path in RELEASED[section]:
        try:
            now[path] = describe(path)
        except (AttributeError, ImportError):
            continue
    return list(broken(RELEASED[section], now))


def test_names_and_signatures():
    assert problems("names", interface.describe_name) == []
    exported = {f"{m.__name__}:{name}" for m in (bg, copynumber) for name in m.__all__}
    assert {path for path in RELEASED["names"] if "." not in path.split(":")[1]} <= exported


def test_flags():
    assert list(broken(RELEASED["commands"], interface.describe_commands())) == []


def test_attributes_and_the_settings_of_call(monkeypatch):
    use_sampler(monkeypatch)
    settings = json.loads((DATA / "calls" / "run.json").read_text())["settings"]
    del settings["float64"], settings["version"]
    fit = bg.Fit.load(DATA / "fit" / "fit.npz")
    instances = {
        "BetaGOSGibbs": bg.BetaGOSGibbs(NUTS(lambda: None)),
        "Calls": call(cohort(1), **settings, memory_budget=2**28),
        "Fit": fit,
        "Forecast": fit.forecast(1),
        "Posterior": bg.Posterior([[[0, 0, 1]]]),
    }
    for kind, names in RELEASED["attributes"].items():
        assert [name for name in names if not hasattr(instances[kind], name)] == []


def test_output_files_and_their_columns(tmp_path, monkeypatch):
    use_sampler(monkeypatch)
    released = RELEASED["outputs"]
    assert list(broken(released, interface.describe_outputs(tmp_path / "now"))) == []

    columns = dict(reversed(formats._SEG_COLUMNS.items()))
    monkeypatch.setattr(formats, "_SEG_COLUMNS", columns)
    monkeypatch.setattr(interface, "FIT", [*interface.CALL])  # The fit is not needed again.
    calls = {name: value for name, value in released.items() if name.endswith(".seg")}
    (problem,) = broken(calls, interface.describe_outputs(tmp_path / "reordered"))
    assert "segments.seg/by position was ['ID'" in problem


@pytest.mark.parametrize(
    ("parameters", "problem"),
    [
        ("path, *, encoding=None", None),
        ("path=None, more=1, *, first=2, encoding=None, **rest", None),
        ("path", "encoding is gone"),
        ("file, *, encoding=None", "path is gone"),
        ("path, /, *, encoding=None", "is POSITIONAL_ONLY"),
        ("more=1, path=None, *, encoding=None", "is ['more', 'path']"),
        ("path, *, encoding='utf-8'", "is KEYWORD_ONLY = 'utf-8'"),
        ("path, *, encoding=None, more", "more is new and has no default"),
    ],
)
def test_a_changed_signature_is_noticed_unless_it_only_adds(monkeypatch, parameters, problem):
    monkeypatch.setitem(vars(copynumber), "read_regions", eval(f"lambda {parameters}: None"))
    found = problems("names", interface.describe_name)
    assert any(problem in text for text in found) if problem else found == []


def test_reordered_keywords_and_a_lost_method_are_noticed(monkeypatch):
    monkeypatch.setattr(bg.Posterior, "table", lambda self, *, loss="vi", prob=0.9: None)
    monkeypatch.delattr(bg.Fit, "save")
    lost, reordered = problems("names", interface.describe_name)
    assert lost == "/numpyro_betagos:Fit.save is gone"
    assert reordered.endswith("was ['prob', 'loss'] and is ['loss', 'prob']")


def test_a_renamed_flag_and_a_lost_choice_are_noticed(monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument

    def without_genome(self, *flags, **options):
        if flags == ("--plots",):
            options["choices"] = ["auto", "all", "none", "new"]
        return add_argument(self, *flags, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", without_genome)
    model = dict(call_options._MODEL)
    model["random_seed"] = model.pop("seed")
    monkeypatch.setattr(call_options, "_MODEL", model)
    assert list(broken(RELEASED["commands"], interface.describe_commands())) == [
        "/call/arguments/--seed is gone",
        "/call/choices/--plots/genome is gone",
    ]
