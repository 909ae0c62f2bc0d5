import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import GOS, BetaGOS, Fit

HOURS = pd.date_range("2024-10-26 12:00", periods=30, freq="h", name="when")
WORDS = [f"=é {i}\n" for i in range(30)]
INDEXES = {
    "range": pd.RangeIndex(5, 95, 3, name="row"),
    "floats": pd.Index(np.linspace(0, 1, 30), name=3),
    "nullable": pd.Index([*range(29), None], dtype="Int64"),
    "naive": HOURS,
    "nanoseconds": pd.DatetimeIndex(np.arange(30) ** 2),
    "zoned": HOURS.tz_localize("UTC").tz_convert("Europe/Rome"),
    "utc": HOURS.tz_localize("UTC"),
    "offset": HOURS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
    "dates": pd.Index(HOURS.date),
    "durations": HOURS - HOURS[0],
    "periods": pd.period_range("2001-01", periods=30, freq="M"),
    "text": pd.Index([*WORDS[1:], None], name="probe"),
    "digits": pd.Index([f"{i:03}" for i in range(30)], dtype=object),
    "categories": pd.CategoricalIndex(list("bac") * 10, list("cba"), ordered=True),
    "intervals": pd.interval_range(0, 30),
    "levels": pd.MultiIndex.from_arrays([WORDS, HOURS], names=["probe", "when"]),
}


def reloaded(fit, folder):
    fit.save(folder / "fit.npz")
    return Fit.load(folder / "fit.npz")


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_survives(make_fit, tmp_path, name):
    copy = reloaded(make_fit(index=INDEXES[name]), tmp_path)
    pd.testing.assert_index_equal(copy.index, INDEXES[name], exact=True)


def test_a_dateutil_zone_keeps_its_rules(make_fit, tmp_path):
    index = HOURS.tz_localize("UTC").tz_convert("dateutil/Europe/Rome")
    assert reloaded(make_fit(index=index), tmp_path).index.hour.equals(index.hour)


def test_an_index_of_other_objects_becomes_text_with_a_warning(make_fit, tmp_path):
    with pytest.warns(UserWarning, match="stored as text"):
        copy = reloaded(make_fit(index=[range(i) for i in range(30)]), tmp_path)
    assert copy.index[2] == "range(0, 2)"


@pytest.mark.parametrize(
    "prior",
    [BetaGOS.long_memory(30, 2.0, innovation=0.1), GOS.dirichlet_process(30, persistence=0.5)],
)
def test_a_loaded_fit_gives_the_same_answers(make_fit, tmp_path, prior):
    fit = make_fit(
        prior=prior,
        missing=[2],
        name="flow",
        weights=np.arange(1, 31),
        settings={"df": np.float32(4), "seed": 3},
        moments={"mean": np.ones(30), "sd": np.ones(30), "change": np.zeros(29)},
    )
    copy = reloaded(fit, tmp_path)
    assert (copy.summary(), copy.settings, copy.name) == (fit.summary(), fit.settings, "flow")
    assert type(copy.prior) is type(prior)
    np.testing.assert_array_equal(copy.prior.persistence, prior.persistence)
    np.testing.assert_equal([copy.samples, copy.weights], [fit.samples, fit.weights])
    pd.testing.assert_frame_equal(copy.table(), fit.table())
    np.testing.assert_array_equal(copy.forecast(3).y, fit.forecast(3).y)


def test_a_version_1_file_still_loads():
    fit = Fit.load(Path(__file__).parent / "data" / "fit-version-1.npz")
    assert fit.partition().tolist() == [0, 0, 1, 1, 0, 0]
    assert fit.segments()["start"][1] == pd.Timestamp("2024-04-01", tz="Europe/Rome")
    assert fit.forecast(1).index[0] == pd.Timestamp("2024-04-05", tz="Europe/Rome")
    assert (fit.name, fit.base_scale, fit.prior.alpha[0]) == ("flow", 3, 3)
    assert fit.prior.persistence.tolist() == [0] * 6


@pytest.mark.parametrize("method", ["save", "to_netcdf"])
def test_a_file_is_replaced_only_on_request(make_fit, tmp_path, method):
    path, write = tmp_path / "result", getattr(make_fit(), method)
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        write(path)
    assert path.read_text() == "precious"
    write(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_size > 1_000


def test_foreign_damaged_and_newer_files_are_refused(make_fit, tmp_path):
    path = tmp_path / "fit.npz"
    make_fit().save(path)
    whole = path.read_bytes()
    with np.load(path) as archive:
        arrays = dict(archive)
    for content in (b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole[:200] + whole[300:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"not a file written by Fit\.save"):
            Fit.load(path)
    np.savez(path, **{key: arrays[key] for key in arrays if key != "data/y"})
    with pytest.raises(ValueError, match="damaged"):
        Fit.load(path)
    header = json.dumps(json.loads(bytes(arrays["header"])) | {"version": 3})
    np.savez(path, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})
    with pytest.raises(ValueError, match=r"version 3.*Upgrade"):
        Fit.load(path)
