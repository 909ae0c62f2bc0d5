import io

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos import Posterior
from numpyro_betagos.posterior.plots.summaries import PLOTS

INDEXES = {
    "zoned": pd.date_range("2024-03-20", periods=30, tz="Europe/Rome"),
    "periods": pd.period_range("2001-01", periods=30, freq="M"),
    "text": pd.Index([rf"$\no{i}$" for i in range(30)], name=r"$\bad$"),
    "levels": pd.MultiIndex.from_product([["a", "b"], range(15)]),
    "unsorted": pd.Index(np.arange(30) % 7),
}


def svg(figure):
    stream = io.BytesIO()
    figure.savefig(stream, format="svg")
    return stream.getvalue()


@pytest.mark.parametrize("kind", [*PLOTS, "predictive"])
@pytest.mark.parametrize("length", [1, 30])
def test_every_kind_draws_and_names_stay_text(make_fit, kind, length):
    index = INDEXES["text"][:length]
    fit = make_fit(length, draws=10, index=index, name=r"$\oops$", missing=[0])
    assert b"<svg" in svg(fit.plot(kind))


@pytest.mark.parametrize("name", INDEXES)
def test_any_index_draws(make_fit, name):
    fit = make_fit(draws=10, index=INDEXES[name])
    assert b"<svg" in svg(fit.plot())
    assert b"<svg" in svg(fit.forecast(4, num_paths=20).plot())


def test_the_level_plot_shows_the_data_and_the_posterior_mean(make_fit):
    fit = make_fit(index=np.arange(100, 400, 10))
    line, *markers = fit.plot().axes[0].lines
    np.testing.assert_allclose(line.get_ydata()[::2], fit.table()["level"])
    shown = np.concatenate([marker.get_xydata() for marker in markers])
    np.testing.assert_allclose(shown[np.argsort(shown[:, 0])], np.c_[fit.index, fit.y])
    assert len(markers) == 2


def test_a_long_sequence_gives_a_small_file_that_keeps_a_single_spike():
    cluster = np.zeros((1, 2, 100_000), int)
    cluster[..., 54_321] = 1
    posterior = Posterior(cluster, level=5.0 * cluster, y=np.sin(np.arange(100_000)))
    figure = posterior.plot()
    assert figure.axes[0].lines[0].get_ydata().max() == 5
    assert len(svg(figure)) < 1_500_000
    assert np.nanmin(posterior.plot("coclustering").axes[0].images[0].get_array()) == 0


@pytest.mark.parametrize(("components", "panels"), [(None, 2), (3, 4)])
def test_labels_alone_and_vector_atoms(components, panels):
    cluster = np.tile([0, 0, 1, 1], (1, 5, 1))
    level = None if components is None else np.repeat(cluster[..., None], components, axis=-1)
    posterior = Posterior(cluster, level=level)
    assert len(posterior.plot().axes) == len(posterior.plot("segments").axes) == panels
    assert len(posterior.plot("clusters").axes) == 1 + (components or 0)
