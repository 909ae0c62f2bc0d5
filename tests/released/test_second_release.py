"""What commit ``ef6612c`` stored opens whole, and gives the tables that it wrote then."""

import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers

from numpyro_betagos import Fit, Segmentation
from numpyro_betagos.cli.main import main
from tests.copynumber.profiles import use_sampler
from tests.released.interface import DATA
from tests.released.test_files import assert_released_cells

SECOND = DATA / "second"
SAVED = {
    "fit": (Fit, "fit.npz"),
    "values": (Segmentation, "segmentation.npz"),
    "counts": (Segmentation, "segmentation.npz"),
}


@pytest.mark.parametrize("folder", SAVED)
def test_a_saved_result_gives_the_released_tables(folder, tmp_path):
    kind, name = SAVED[folder]
    result = kind.load(SECOND / folder / name)
    tables = {"observations": result.table(), "segments": result.segments()}
    tables["clusters"] = result.clusters()
    if kind is Segmentation:
        tables["changes"] = result.change_table()
    for title, table in tables.items():
        released = pd.read_csv(SECOND / folder / f"{title}.tsv", sep="\t").select_dtypes("number")
        now = table.reset_index()[released.columns].astype(float)
        np.testing.assert_allclose(now, released, rtol=1e-5, atol=1e-9)
    ahead = {"covariates": [1.0]} if folder == "counts" else {}
    assert result.forecast(1, **ahead).index[0] == pd.Timestamp("2024-02-12")
    result.to_netcdf(tmp_path / "draws.nc")
    result.save(tmp_path / name)
    assert kind.load(tmp_path / name).summary() == result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["values", "counts"])
def test_a_saved_segmentation_gives_its_model(folder):
    result = Segmentation.load(SECOND / folder / "segmentation.npz")
    model = result.model()

    def level(key):
        return handlers.trace(handlers.seed(model, key)).get_trace()["level"]["value"]

    assert jax.eval_shape(level, jax.random.key(0)).shape == (len(result.index), 1)


def test_the_checkpoints_give_the_released_tables(tmp_path, monkeypatch):
    fitted = use_sampler(monkeypatch)
    run = shutil.copytree(SECOND / "calls", tmp_path / "calls")
    options = [
        "--sex=C=male",
        "--purity=1",
        "--ploidy=2",
        "--seed=7",
        "--plots=none",
        "--resume",
        "--quiet",
    ]
    assert main(["call", str(SECOND / "cohort.csv"), "-o", str(run), *options]) == 0
    assert fitted == []
    for name in json.loads((SECOND / "calls" / "run.json").read_text())["files"]:
        assert_released_cells(run / name, SECOND / "calls" / name)
