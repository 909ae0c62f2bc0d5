import os
from collections import OrderedDict

import jax
import numpy as np
import pytest

from numpyro_betagos import caches
from numpyro_betagos.batching import compiling
from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.batching.waiting import do_chores, while_waiting
from numpyro_betagos.process.devices import Placement, chosen_devices


@pytest.fixture
def fresh_process(tmp_path, monkeypatch):
    """Runs a program as a new process would, and says whether it had to be traced."""
    monkeypatch.setattr(caches, "traced_folder", tmp_path)

    def run(name="scale", factor=2.0, x64=False):
        monkeypatch.setattr(compiling, "_programs", OrderedDict())
        traced, given = [], {"x": np.arange(3, dtype=np.float32)}

        def scale(given):
            traced.append(True)
            return Draws(None, None, factor * given["x"], {"sum": given["x"].sum()})

        place = Placement(chosen_devices(), x64)
        program = compiling.compiled(
            name, lambda: compiling.Program(jax.jit(scale), (given,)), place
        )
        draws = program.result()(given)
        assert (draws.labels, draws.traces["sum"]) == (None, 3)
        return draws.atoms.tolist(), bool(traced)

    return run


def test_a_program_is_traced_once_for_each_name_and_version_of_the_code(fresh_process, monkeypatch):
    assert fresh_process() == ([0, 2, 4], True)
    assert fresh_process() == ([0, 2, 4], False)
    assert fresh_process("triple", 3.0) == ([0, 3, 6], True)
    assert fresh_process(x64=True) == ([0, 2, 4], True)
    monkeypatch.setattr(compiling, "_code", lambda: b"edited")
    assert fresh_process(factor=5.0) == ([0, 5, 10], True)


def test_an_edit_anywhere_in_the_package_is_another_version(tmp_path, monkeypatch):
    monkeypatch.setattr(caches, "__file__", str(tmp_path / "caches.py"))
    (tmp_path / "moves").mkdir()
    digests = set()
    for text in ("a = 1", "a = 2", "a = 1"):
        (tmp_path / "moves" / "sweep.py").write_text(text)
        digests.add(compiling._code.__wrapped__())
    assert len(digests) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-1] + b"?"])
def test_a_damaged_program_is_made_again(fresh_process, tmp_path, damage):
    fresh_process()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fresh_process(), fresh_process()] == [([0, 2, 4], True), ([0, 2, 4], False)]


def test_only_the_newest_programs_are_kept(fresh_process, tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_PROGRAMS_KEPT", 2)
    for name in "abc":
        fresh_process(name)
        for entry in tmp_path.iterdir():
            os.utime(entry, (0, entry.stat().st_mtime - 10))
    assert [fresh_process(name)[1] for name in "cba"] == [False, False, True]


def test_a_folder_that_cannot_be_written_costs_only_time(fresh_process, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(caches, "traced_folder", tmp_path / "file" / "traced")
    assert fresh_process() == fresh_process() == ([0, 2, 4], True)


def test_chores_are_done_once_and_only_in_their_block():
    done = []
    with while_waiting(lambda: done.append("left over")):
        pass
    with while_waiting(lambda: done.append(1), lambda: done.append(2)):
        do_chores()
        do_chores()
    do_chores()
    assert done == [1, 2]
