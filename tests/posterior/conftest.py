import matplotlib.pyplot as plt
import numpy as np
import pytest

from numpyro_betagos import BetaGOS, Fit, labels_from_clusters
from tests.posterior.models import ragged_counts, run_forward


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def make_fit():
    """Build a fit without sampling: levels 0, 2, 0 in thirds, with boundaries that wobble."""

    def make(length=30, *, draws=60, missing=(), **overrides):
        rng = np.random.default_rng(0)
        position = np.arange(length)
        truth = (3 * position // length) % 2
        shift = rng.choice([-1, 0, 1], (2, draws, 1), p=[0.1, 0.8, 0.1])
        cluster = truth[np.clip(position + shift, 0, length - 1)].astype(np.int32)
        atoms = rng.normal([0, 2], 0.05, (2, draws, 2))
        y = rng.normal(2 * truth, 0.25)
        y[list(missing)] = np.nan
        samples = {
            "mu": np.take_along_axis(atoms, cluster, axis=-1),
            "cluster": cluster,
            "pairing": np.asarray(labels_from_clusters(cluster)),
            "tau": rng.normal(0.25, 0.01, (2, draws)),
            "num_clusters": cluster.max(axis=-1) + 1,
            "log_density": rng.normal(size=(2, draws)),
        }
        defaults = {
            "y": y,
            "index": None,
            "prior": BetaGOS(3.0, 1.0, length),
            "base_loc": 1.0,
            "base_scale": 3.0,
            "settings": {},
        }
        return Fit(samples | overrides.pop("samples", {}), **defaults | overrides)

    return make


@pytest.fixture(scope="session")
def ragged():
    """Two padded count series, settled on the clusters 0 1 0 0 0 and 0 1 0."""
    held = {
        "rate_pairing": np.array([[0, 1, 0, 2, 3], [0, 1, 0, 2, 3]]),
        "rate_atoms": np.array([[1.0, 20, 5, 5, 5], [2.0, 9, 5, 5, 5]]),
    }
    args = np.array([[1, 19, 0, 2, 1], [3, 8, 2, 0, 0]]), np.array([5, 3])
    return run_forward(ragged_counts, *args, held=held, draws=50), args
