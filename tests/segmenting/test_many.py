"""What counts as several series, and what each of them is given. Nothing is sampled here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos.segmenting.many import split

DAYS = pd.date_range("2024-01-01", periods=6, name="day")
FLOW = {"Po": [1.0, 2.0, 4.0, 3.0, 6.0, 5.0], "Nile": [9.0, 7.0, 8.0, 9.0, 7.0, 8.0]}
LONG = pd.DataFrame(
    [(day, river, FLOW[river][k]) for k, day in enumerate(DAYS) for river in FLOW],
    columns=["day", "river", "flow"],
)


def values(batch, role="y"):
    return {name: list(own[role]) for name, own in zip(*batch, strict=True)}


@pytest.mark.parametrize(
    "y",
    [
        [1.0, 2.0, 3.0],
        ["wet", "dry", "wet"],
        [[1, 2], [3, 4], [5, 6]],
        [(1, 2, 3), (4, 5, 6)],
        [[1, 2], [3], [5, 6]],
        list(np.zeros((30, 3))),
        np.zeros((2, 300)),
        [],
        LONG[LONG["river"] == "Po"],
        LONG[["day", "flow"]],
        LONG.pivot(index="day", columns="river", values="flow"),
        pd.DataFrame({"sensor": [1, 1, 2, 2], "flow": [1.0, 2.0, 3.0, 4.0]}),
    ],
)
def test_one_series_stays_one(y):
    assert split(y, None, False) is None


@pytest.mark.parametrize(
    "y",
    [
        [np.zeros(20), np.zeros(20)],
        ([0.0] * 60, [0.0] * 60),
        [np.zeros(3), np.zeros(4)] * 5,
        [pd.Series([0.0, 1.0])] * 5,
        [np.zeros((4, 2))] * 5,
        [np.zeros(20)],
    ],
)
def test_a_list_of_series_is_several(y):
    batch = split(y, None, False)
    assert list(batch.names) == list(range(len(y)))
    assert all(own["y"] is series for own, series in zip(batch.arguments, y, strict=True))


def test_sharing_says_that_a_list_holds_series():
    assert values(split([[1, 2], [3, 4], [5, 6]], None, True)) == {0: [1, 2], 1: [3, 4], 2: [5, 6]}


@pytest.mark.parametrize(
    ("y", "by"),
    [
        (LONG, "river"),
        (LONG, None),
        (LONG.assign(day=LONG["day"].astype(str)), None),
        (LONG.assign(sea=LONG["river"].map({"Po": "Adriatic", "Nile": "Levantine"})), "river"),
        (LONG.astype({"river": pd.CategoricalDtype(["Nile", "Po", "Rhine"])}), "river"),
        (LONG.set_index("day"), ["river"]),
        (LONG.set_index(["river", "day"])["flow"], None),
        (LONG.set_index(["day", "river"]), "river"),
        (LONG[["day", "flow"]], LONG["river"][::-1]),
    ],
)
def test_a_long_table_is_split_by_id_and_indexed_by_date(y, by):
    batch = split(y, by, False)
    assert (values(batch), batch.names.name) == (FLOW, "river")
    assert all(pd.DatetimeIndex(own["y"].index).equals(DAYS) for own in batch.arguments)


@pytest.mark.parametrize("by", ["river", None])
def test_a_column_that_counts_time_is_no_value(by):
    batch = split(LONG.assign(day=LONG["day"].dt.day), by, False)
    assert (values(batch), list(batch.arguments[1]["y"].index)) == (FLOW, [1, 2, 3, 4, 5, 6])


def test_rows_without_times_are_numbered_in_each_series():
    batch = split(LONG[["river", "flow"]], "river", False)
    assert list(batch.arguments[1]["y"].index) == list(range(6))


@pytest.mark.parametrize("hours", ["hours", LONG["flow"][::-1] * 2, LONG["flow"].to_numpy() * 2])
def test_what_goes_beside_a_long_table_follows_its_rows(hours):
    table = LONG.assign(hours=2 * LONG["flow"]) if isinstance(hours, str) else LONG
    batch = split(table, "river", False, exposure=hours, trials=None)
    assert values(batch) == FLOW
    assert values(batch, "exposure") == {name: [2 * x for x in own] for name, own in FLOW.items()}


def test_one_dated_table_serves_every_series():
    rain = pd.Series(range(6), DAYS)
    batch = split(LONG[1:], "river", False, covariates=rain, trials=10)
    assert values(batch, "covariates") == {"Nile": [0, 1, 2, 3, 4, 5], "Po": [1, 2, 3, 4, 5]}
    assert [own["trials"] for own in batch.arguments] == [10, 10]


def test_a_mapping_is_matched_by_name():
    batch = split(FLOW, None, False, trials={"Nile": 20, "Po": 10})
    assert [own["trials"] for own in batch.arguments] == [10, 20]


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from("ab")), min_size=1, max_size=30))
def test_every_row_goes_to_its_own_series_once(ids):
    table = pd.DataFrame(ids, columns=["shop", "item"]).assign(sold=np.arange(len(ids)))
    found = values(split(table, ["shop", "item"], False))
    assert found == {name: [k for k, own in enumerate(ids) if own == name] for name in ids}


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (LONG, {"by": "stream"}, "by names 'stream'.*'river'"),
        (LONG, {"by": "river", "covariates": ["rain"]}, "covariates names 'rain'"),
        (LONG, {"by": np.zeros(3)}, "3 ids, but y has 12 rows"),
        (LONG.mask(LONG == "Nile"), {"by": "river"}, "Row 1 of y has no id"),
        (LONG[["river"]], {"by": "river"}, "no values"),
        (LONG, {"by": "river", "trials": LONG.set_index("day")["flow"]}, "different indexes"),
        (np.zeros(9), {"by": "river"}, "pandas table"),
        (np.zeros((9, 2)), {"share_regimes": True}, "needs several series"),
        (FLOW, {"share_regimes": "yes"}, "True or False"),
        (FLOW, {"trials": {"Po": 9}}, "no entry for the series 'Nile'"),
        (FLOW, {"trials": [9, 9, 9]}, "3 entries for 2 series"),
        ({}, {}, "no series"),
    ],
)
def test_bad_input_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        split(y, **{"by": None, "share_regimes": False} | options)
