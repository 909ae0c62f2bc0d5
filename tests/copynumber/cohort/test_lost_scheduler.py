"""A scheduler that is absent or goes away, with the stand-in sampler."""

import socket
from pathlib import Path

import pytest

from numpyro_betagos.cli.main import main
from numpyro_betagos.copynumber.cohort.checkpoints import Checkpoints
from tests.copynumber.profiles import cohort, use_sampler

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
COMMAND = ["call", "in.csv", "-o", "out", "--plots=none", "-q"]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort(12, noise=0).to_csv("in.csv", index=False)
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        yield


def test_an_address_without_a_scheduler_is_explained(capsys):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert main([*COMMAND, f"--scheduler=tcp://127.0.0.1:{silent.getsockname()[1]}"]) == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_run_that_loses_its_scheduler_can_be_finished_locally(tmp_path, monkeypatch, capsys):
    fitted = use_sampler(monkeypatch)
    monkeypatch.setattr("numpyro_betagos.copynumber.cohort.cluster.MAX_GROUP_SAMPLES", 1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": "dask"}
    cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options)
    save = Checkpoints.save
    with cluster, monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda *args: (save(*args), cluster.close()))
        assert main([*COMMAND, "--scheduler", cluster.scheduler_address]) == 2
    assert "Lost the Dask scheduler" in capsys.readouterr().err
    kept = len(list(Path("out/checkpoints").glob("*.npz")))
    fitted.clear()
    assert main([*COMMAND, "--resume"]) == 0
    assert 0 < len(fitted) == 12 - kept < 12
