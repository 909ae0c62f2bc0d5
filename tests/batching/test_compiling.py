import os

import jax
import numpy as np
import pytest

from numpyro_betagos.batching import compiling
from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.caches import folders, traced
from numpyro_betagos.process.devices import Placement, chosen_devices


@pytest.fixture
def fresh_process(tmp_path, monkeypatch):
    """Runs a program as a new process would, and says whether it had to be traced."""
    monkeypatch.setattr(folders, "traced_folder", tmp_path)

    def run(name="scale", factor=2.0, x64=False):
        compiling._programs.kept.clear()
        traces, given = [], {"x": np.arange(3, dtype=np.float32)}

        def scale(given):
            traces.append(True)
            return Draws(None, None, factor * given["x"], {"sum": given["x"].sum()})

        place = Placement(chosen_devices(), x64)
        program = compiling.compiled(
            name, lambda: compiling.Jitted(jax.jit(scale), (given,)), place
        )
        draws = program.result()(given)
        assert (draws.labels, draws.traces["sum"]) == (None, 3)
        return draws.atoms.tolist(), bool(traces)

    return run


def test_a_program_is_traced_once_for_each_name_and_version_of_the_code(fresh_process, monkeypatch):
    assert fresh_process() == ([0, 2, 4], True)
    assert fresh_process() == ([0, 2, 4], False)
    assert fresh_process("triple", 3.0) == ([0, 3, 6], True)
    assert fresh_process(x64=True) == ([0, 2, 4], True)
    monkeypatch.setattr(traced, "_code", lambda: b"edited")
    assert fresh_process(factor=5.0) == ([0, 5, 10], True)


def test_an_edit_anywhere_in_the_package_is_another_version(tmp_path, monkeypatch):
    monkeypatch.setattr(traced, "_PACKAGE", tmp_path)
    (tmp_path / "moves").mkdir()
    digests = set()
    for text in ("a = 1", "a = 2", "a = 1"):
        (tmp_path / "moves" / "sweep.py").write_text(text)
        digests.add(traced._code.__wrapped__())
    assert len(digests) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-1] + b"?"])
def test_a_damaged_program_is_made_again(fresh_process, tmp_path, damage):
    fresh_process()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fresh_process(), fresh_process()] == [([0, 2, 4], True), ([0, 2, 4], False)]


def test_only_the_newest_programs_are_kept(fresh_process, tmp_path, monkeypatch):
    monkeypatch.setattr(traced, "_FILES_KEPT", 2)
    for name in "abc":
        fresh_process(name)
        for entry in tmp_path.iterdir():
            os.utime(entry, (0, entry.stat().st_mtime - 10))
    assert [fresh_process(name)[1] for name in "cba"] == [False, False, True]


def test_a_folder_that_cannot_be_written_costs_only_time(fresh_process, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(folders, "traced_folder", tmp_path / "file" / "traced")
    assert fresh_process() == fresh_process() == ([0, 2, 4], True)


def test_a_compilation_that_failed_is_tried_again():
    place, given = Placement.current(), np.float32(2)

    def interrupted():
        raise MemoryError

    with pytest.raises(MemoryError):
        compiling.compiled("twice", interrupted, place).result()
    program = compiling.compiled("twice", lambda: compiling.Jitted(jax.jit(abs), (given,)), place)
    assert compiling.compiled("twice", interrupted, place) is program
    assert program.result()(-given) == 2
