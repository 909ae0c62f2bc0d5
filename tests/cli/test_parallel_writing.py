"""Each case runs in a small process of its own, as forking the test runner would not be safe."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, sys, time
from functools import partial
from numpyro_betagos.cli.parallel_writing import share_out
parent, case = os.getpid(), sys.argv[1]
def write(k, overwrite=False):
    if case == "killed" and os.getpid() != parent:
        os.kill(os.getpid(), 9)
    if case == "full" and k == 5:
        raise OSError("no room")
    with open(str(k), "w" if overwrite else "x") as file:
        file.write(str(os.getpid() == parent))
def wait_for_a_copy():
    while case == "fine" and not os.listdir():
        time.sleep(0.01)
    time.sleep(0.1)
if case == "no fork":
    def refuse():
        raise BlockingIOError
    os.fork = refuse
share_out([wait_for_a_copy], [partial(write, k) for k in range(1500)], 3)
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def run(case, folder):
    command = [sys.executable, "-c", SCRIPT, case]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=100)


@pytest.mark.parametrize("case", ["fine", "killed", "no fork"])
def test_every_task_is_done_whatever_becomes_of_the_copies(case, tmp_path):
    done = run(case, tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert {path.name for path in tmp_path.iterdir()} == set(map(str, range(1500)))
    assert any(path.read_text() == "False" for path in tmp_path.iterdir()) == (case == "fine")


def test_an_error_in_a_copy_is_raised_once_in_the_command(tmp_path):
    done = run("full", tmp_path)
    assert (done.returncode, done.stderr.count("OSError: no room")) == (1, 1)
