"""Monitors of each model that `segment` can choose."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from numpyro_betagos import Monitor, Segmentation, segment

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::numpyro_betagos.ConvergenceWarning"),
]

HERE = Path(__file__).parent
QUICK = {"num_samples": 100, "num_chains": 2, "progress_bar": False}
# The fit sees 240 rows. Then the series stays, returns to its second regime, and opens a third.
STATE, FITTED = np.repeat([0, 1, 0, 1, 2], [80, 80, 130, 50, 50]), 240
ENDS = [289, 339, 389]


def data_of(kind):
    rng, row = np.random.default_rng(0), np.arange(len(STATE))
    size, noise = rng.integers(20, 40, len(row)), rng.normal(size=(2, len(row)))
    level = np.array([0, 4, -5])[STATE]
    if kind == "counts":
        return rng.poisson(size * np.array([0.2, 0.6, 30])[STATE]), {"exposure": size}, {}
    if kind == "proportions":
        return rng.binomial(size, np.array([0.1, 0.4, 0.9])[STATE]), {"trials": size}, {}
    if kind == "season":
        y = 5 * level + 5 * np.sin(2 * np.pi * row / 12) + lfilter([1], [1, -0.7], noise[0])
        return y + 3 * noise[1], {"covariates": noise[1]}, {"period": 12, "correlation": 0.7}
    if kind == "lags":
        laws = [1, -1.5, 0.8], [1, 0.8], [1, 0, 0.9]
        return np.choose(STATE, [lfilter([1], law, noise[0]) for law in laws]), {}, {}
    return level + noise[0], {}, {}


def part(beside, rows):
    return {name: values[rows] for name, values in beside.items()}


@pytest.mark.parametrize("kind", ["values", "counts", "proportions", "season", "lags"])
def test_it_finds_the_changes_and_not_the_spike_however_it_is_fed(kind, tmp_path):
    y, beside, settings = data_of(kind)
    y, path = y.astype(float), tmp_path / "monitor.npz"
    y[[255, 262]] = np.nan, beside["trials"][262] if "trials" in beside else 500
    result = segment(y[:FITTED], **part(beside, slice(FITTED)), **settings, **QUICK)
    monitor, new = result.monitor(), slice(FITTED, None)
    table = copy.copy(monitor).update(y[new], **part(beside, new))

    change, known = table["change_probability"], result.partition()
    assert change.loc[:289].rolling(3).min().max() < 0.3  # No alarm lasts for three values.
    assert min(change.loc[300:305].min(), change.loc[350:355].min()) > 0.9
    assert list(table.loc[[280, 389], "regime"]) == [known[239], -1]
    # With lags the first and third segments are two regimes with one law, so either may go on.
    assert table.loc[289, "regime"] in {known[239], known[0 if kind == "lags" else 239]}
    assert table.loc[339, "regime"] == known[120]
    if kind != "lags":  # Their level is what they expect of each row.
        assert table.loc[339, "level"] == pytest.approx(result.table().loc[120, "level"], rel=0.2)

    pieces = []
    for rows in np.split(np.arange(FITTED, len(y)), [1, 22, 23, 24, 51, 100]):
        pieces.append(monitor.update(y[rows], **part(beside, rows)))
        monitor.save(path, overwrite=True)
        monitor = Monitor.load(path)
    pd.testing.assert_frame_equal(pd.concat(pieces), table, check_exact=True)


@pytest.mark.parametrize("size_name", ["exposure", "trials"])
def test_counts_with_slopes_are_predicted_nearly_as_well_as_by_their_true_law(size_name):
    rng, row = np.random.default_rng(0), np.arange(400)
    size, line = rng.integers(50, 150, len(row)), row / 100 - 4 - 2 * (row >= 340)
    if size_name == "trials":
        rate = special.expit(line)
        law = stats.binom(size, rate)
    else:
        law = stats.poisson(size * (rate := np.exp(line)))
    y, beside = law.rvs(random_state=rng).astype(float), {size_name: size}
    y[250:255], new = np.nan, slice(FITTED, None)
    monitor = segment(y[:FITTED], **part(beside, slice(FITTED)), slopes=True, **QUICK).monitor()
    table = copy.copy(monitor).update(y[new], **part(beside, new))

    loss = law.logpmf(y)[new] - table["log_predictive"]
    assert abs(loss.loc[:339].mean()) < 0.1
    assert abs(loss.loc[370:].mean()) < 0.3
    np.testing.assert_allclose(
        table.loc[[300, 339, 399], "level"], rate[[300, 339, 399]], rtol=0.25
    )
    change = table["change_probability"]
    assert change.loc[:339].rolling(3).min().max() < 0.3 < 0.9 < change.loc[343:355].min()
    # A row's tangent must rest on earlier rows alone, so later ones in its batch change nothing.
    pieces = [monitor.update(y[i], **part(beside, i)) for i in row[new]]
    pd.testing.assert_frame_equal(pd.concat(pieces), table, check_exact=True)


def test_a_quiet_fit_notices_a_wider_spread():
    rng = np.random.default_rng(0)
    monitor = segment(rng.normal(size=FITTED), **QUICK).monitor()
    table = monitor.update(rng.normal(0, np.repeat([1, 4], 50)))
    assert table["change_probability"][:50].max() < 0.5 < table["change_probability"][50:70].max()
    assert table["regime"].iloc[-1] == -1


def test_categories_go_by_name():
    rng, names = np.random.default_rng(0), np.array(["sun", "rain", "snow"])
    y = names[np.where(rng.random(len(STATE)) < 0.9, STATE, rng.integers(3, size=len(STATE)))]
    monitor = segment(y[:FITTED], **QUICK).monitor()
    with pytest.raises(ValueError, match=r"categories are 'rain', 'snow', 'sun'.*'hail'"):
        monitor.update(["sun", "hail"])
    table = monitor.update([*y[FITTED:], None])
    assert list(table.loc[ENDS, "regime"]) == [0, 1, -1]
    assert table.loc[389, "level_snow"] > 0.8


def test_results_of_earlier_releases_have_monitors():
    counts = Segmentation.load(HERE.parent / "released/data/second/counts/segmentation.npz")
    last = counts.table().iloc[-1]
    beside = {"exposure": last["exposure"]} if "exposure" in last else {}
    monitor = counts.monitor()
    for bad in (-1, 0.5):
        with pytest.raises(ValueError, match="whole numbers"):
            monitor.update(bad, **beside)
    assert monitor.update(last["y"], **beside)["regime"].item() == last["cluster"]


def test_a_file_of_format_1_goes_on():
    """It has seen 280 days of the case "season". Its season must bridge the gap in the dates."""
    monitor = Monitor.load(HERE / "monitor-version-1.npz")
    days = pd.to_datetime(["2025-10-08", "2025-10-09", "2025-10-18", "2025-10-19"])
    flow = pd.Series([0.61, 2.7, 23.92, 20.57], days)
    table = monitor.update(flow, covariates=[-0.48, 0.09, -0.23, -1.57])
    assert (monitor.position, list(table["regime"])) == (284, [2, 2, 1, 1])
    np.testing.assert_allclose(table["log_predictive"], [-0.975, -2.049, -8.825, -1.051], atol=0.1)
    np.testing.assert_allclose(table["change_probability"], [0.03, 0.03, 0.88, 1], atol=0.05)
