import subprocess

import pytest

from benchmarks import __main__ as driver


def test_a_resumed_run_repeats_only_what_did_not_finish(tmp_path, monkeypatch):
    ran = []

    def run(command, **_):
        ran.append(command[3].removeprefix("benchmarks."))
        return subprocess.CompletedProcess(command, int(ran == ["kernel", "sweep"]))

    monkeypatch.setattr(driver, "commit", lambda: "abc")
    monkeypatch.setattr(subprocess, "run", run)
    options = ["--output", str(tmp_path), "--only", "kernel", "sweep", "paper"]
    with pytest.raises(SystemExit, match=r"Failed: sweep$"):
        driver.main(options)
    driver.main([*options, "--resume"])
    assert ran == ["kernel", "sweep", "paper", "sweep"]
    driver.main(options)
    assert ran[4:] == ["kernel", "sweep", "paper"]
