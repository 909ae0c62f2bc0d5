"""The moves of atoms, each alone: exact draws must stay exact."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy import stats

from numpyro_betagos.gibbs.moves.slice_sampling import UNIFORMS_PER_COORDINATE, slice_step
from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.continuous import _slice_sample
from numpyro_betagos.inference.paths.new_atoms import Anchors, offer_atoms
from tests.inference.running import quickly


def test_slice_sampling_keeps_a_skewed_dependent_law_and_leaves_idle_vectors_alone():
    rng, size = np.random.default_rng(0), 20_000
    first = np.log(rng.gamma(2.0, size=size))
    before = jnp.stack([first, rng.normal(first)], 1)

    def log_density(x):
        return 2 * x[:, 0] - jnp.exp(x[:, 0]) - (x[:, 1] - x[:, 0]) ** 2 / 2

    uniform, active = rng.random((UNIFORMS_PER_COORDINATE, size, 2)), np.arange(size) > 0
    after = np.asarray(
        quickly(
            lambda u, x: slice_step(u, log_density, x, log_density(x), 4.0, active), uniform, before
        )
    )
    np.testing.assert_array_equal((after != before).all(1), active)
    assert stats.kstest(np.exp(after[:, 0]), stats.gamma(2).cdf).pvalue > 1e-3
    assert stats.kstest(after[:, 1] - after[:, 0], "norm").pvalue > 1e-3


def test_the_slice_step_before_nuts_keeps_the_law_of_a_lone_site():
    before = np.float32(np.log(np.random.default_rng(0).gamma(2.0, size=(20_000, 1))))

    def move(key, start):
        def log_density(sites):
            return jnp.sum(2 * (sites["x"] - start) - (jnp.exp(sites["x"]) - jnp.exp(start)))

        return _slice_sample(key, log_density, {"x": start})["x"]

    after = quickly(jax.vmap(move), jax.random.split(jax.random.key(0), len(before)), before)
    assert np.corrcoef(before[:, 0], after[:, 0])[0, 1] < 0.8
    assert stats.kstest(np.exp(after[:, 0]), stats.gamma(2).cdf).pvalue > 1e-3


def test_offers_crowd_near_the_anchors_but_their_weights_restore_the_base():
    size, space = 200_000, AtomSpace(dist.Gamma(2.0, 0.5))
    anchors = Anchors(jnp.log(jnp.array([[0.5], [9.0]])), jnp.array([0.1]))
    drawn = np.random.default_rng(0).gamma(2.0, 2.0, size).astype(np.float32)
    atoms, log_open = quickly(
        lambda key, drawn: offer_atoms(key, space, anchors, drawn, jnp.zeros(size, bool)),
        jax.random.key(0),
        drawn,
    )
    deciles = stats.gamma(2.0, scale=2.0).ppf(np.linspace(0, 1, 11))
    assert np.histogram(atoms, deciles)[0][0] > 0.2 * size
    weighted, _ = np.histogram(atoms, deciles, weights=np.exp(np.float64(log_open)))
    np.testing.assert_allclose(weighted / size, 0.1, atol=0.003)
