import io
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import BetaGOS, Fit, Monitor, labels_from_clusters
from numpyro_betagos.cli.main import main

VALUES = [0.1, np.nan, 2.1, 1.9, 2.25, 6.5, 6.25, 6.5]
PLAIN = "0.1\nNA\n2.1\n1.9\n2.25\n6.5\n6.25\n6.5\n"
DAYS = pd.date_range("2025-01-01", periods=68, name="day")


def saved_fit(path, noise_seed=0, index=DAYS[:60]):
    cluster, ones = np.repeat([[[0, 1, 0]]], 20, -1), np.ones((1, 1))
    samples = {"mu": 2.0 * cluster, "cluster": cluster, "pairing": labels_from_clusters(cluster)}
    samples |= {"tau": ones / 4, "num_clusters": 2 * ones, "log_density": ones}
    y = np.random.default_rng(noise_seed).normal(2 * cluster[0, 0], 0.25)
    prior = BetaGOS.long_memory(60, innovation=0.005, persistence=0.98)
    rest = {"base_loc": 1, "base_scale": 3, "settings": {}, "name": "flow"}
    Fit(samples, y=y, index=index, prior=prior, **rest).save(path)
    return path


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return saved_fit(tmp_path_factory.mktemp("result") / "fit.npz")


@pytest.fixture
def run(fit, monkeypatch, capsys):
    def run(text, *options, result=fit):
        stream = io.BytesIO(text.encode()) if isinstance(text, str) else text
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=stream))
        return main(["monitor", *map(str, (result, *options))]), *capsys.readouterr()

    return run


def table(output):
    return pd.read_csv(io.StringIO(output), sep="\t", index_col=0, dtype={"regime": str})


def test_it_prints_what_the_monitor_gives(run, fit):
    code, output, errors = run(PLAIN, "--window", 2, result=fit.parent)
    expected, found = Fit.load(fit).monitor(window=2).update(VALUES), table(output)
    assert (code, errors) == (0, "")
    assert list(found.pop("regime")) == [*"00111", "new", "new", "new"]
    pd.testing.assert_frame_equal(found, expected.drop(columns="regime"), check_index_type=False)


def test_each_line_is_answered_and_kept_before_the_next_is_read(run, capsys, tmp_path):
    state, pieces, seen = tmp_path / "state.npz", [b"0.1\n0.", b"2\n", b""], []

    def read1():
        seen.append((capsys.readouterr().out.count("\n"), Monitor.load(state).position))
        return pieces.pop(0)

    run(SimpleNamespace(read1=read1), "--state", state)
    assert seen == [(0, 60), (2, 61), (1, 62)]


def test_a_state_file_joins_two_runs_of_one_fit(run, tmp_path):
    state = tmp_path / "state.npz"
    first, second = (table(run(part, "--state", state)[1]) for part in (PLAIN[:11], PLAIN[11:]))
    pd.testing.assert_frame_equal(pd.concat([first, second]), table(run(PLAIN)[1]))
    kept, other = state.read_bytes(), saved_fit(tmp_path / "other.npz", 1)
    code, _, errors = run(PLAIN, "--state", state, result=other)
    assert (code, state.read_bytes()) == (2, kept)
    assert "follows another fit" in errors
    assert "Fit.load" in run(PLAIN, "--state", other)[2]
    assert table(run("0\n", result=state)[1]).index[0] == 68


def test_bad_lines_are_named_and_change_nothing(run):
    code, output, errors = run("inf\n" + PLAIN.replace("1.9\n", "1.9\nhigh\n"))
    assert (code, output) == (2, run(PLAIN)[1])
    assert "line 1: values must be finite" in errors
    assert "line 6: flow: 'high' is not a number" in errors


DATED = pd.DataFrame({"Flow": VALUES, "other": 1}, DAYS[60:])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("\ufeffvalue\r\n" + PLAIN.replace("\n", "\r\n\r\n").strip(), []),
        (PLAIN.replace(".", ","), ["--decimal", ","]),
        ("# exported\n" + DATED.to_csv(), []),
        (DATED.reset_index().iloc[:, ::-1].to_csv(index=False), []),
        (DATED["Flow"].to_csv(header=False), []),
        (DATED.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"), ["--date-format", "%d.%m.%Y"]),
        (DATED.rename(columns={"Flow": "q"}).to_csv(sep="\t"), ["--column", "q"]),
    ],
)
def test_other_spellings_give_the_same_answers(run, text, options):
    code, output, _ = run(text, *options)
    assert code == 0
    np.testing.assert_array_equal(table(output).fillna(0), table(run(PLAIN)[1]).fillna(0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "line 1: the comma is ambiguous"),
        ("day,flow\n02/03/2025,1\n", "line 2: '02/03/2025' is not a time like"),
        ("2025-03-01,1\n", "2025-03-01 is not later"),
        ("Gauge 7,\n", "If it is a title"),
        ("1,2,3\n", "give a header and --column"),
        ("flow,flow\n1,2\n", "'flow' twice"),
        ("1\0\n\0", "not UTF-8"),
    ],
)
def test_what_is_unclear_is_refused(run, text, message):
    code, output, errors = run(text)
    assert (code, output) == (2, "")
    assert message in errors


def test_labels_stay_text(run, tmp_path):
    undated = saved_fit(tmp_path / "fit.npz", index=None)
    assert run("=SUM(A1)\t0.1\n", result=undated)[1].splitlines()[1].startswith("'=SUM(A1)\t")
