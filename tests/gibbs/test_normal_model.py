"""The whole chain against enumeration, with the weights and the noise integrated out."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from numpyro_betagos import BetaGOS
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from tests import enumeration

Y = np.array([0.3, 0.9, 2.6, 2.2, -0.2])
WEIGHT = np.array([1.0, 2.0, 0.5, 1.0, 0.0])
TAU = np.geomspace(0.1, 8, 60)
LOG_TAU_PRIOR = stats.invgamma.logpdf(TAU**2, 3.0, scale=1.0) + 2 * np.log(TAU)


@jax.jit
def run(model):
    def advance(state, key):
        state = normal_model.step(key, state, model, max_clusters=5)
        return state, (state.cluster, state.tau, state.atoms[state.cluster[2]])

    start = normal_model.init(jax.random.key(0), model, max_clusters=5)
    return jax.lax.scan(advance, start, jax.random.split(jax.random.key(1), 30_000))[1]


def exact(alpha, beta, innovation, persistence, df, resolution):
    """The law of the partition, and the means of tau and of the third level, by quadrature."""
    atom = np.linspace(-7, 9, 401)[:, None]
    noise = stats.norm if df is None else stats.t(df)
    density = np.zeros((5, len(atom), len(TAU)))
    for i in np.flatnonzero(WEIGHT):
        scale = TAU / np.sqrt(WEIGHT[i])
        density[i] = noise.logpdf((Y[i] - atom) / scale) - np.log(scale)
        if resolution:
            near, far = (
                noise.sf((abs(Y[i] - atom) + h / 2) / scale) for h in (-resolution, resolution)
            )
            density[i] = np.log(near - far + 1e-300)
    base = special.log_softmax(stats.norm.logpdf(atom, 1.0, 1.5))
    priors = enumeration.partition_prior(5, alpha, beta, innovation, persistence)
    joint, level = [], []
    for ids, prior in priors.items():
        parts = [base + density[np.array(ids) == k].sum(0) for k in range(max(ids) + 1)]
        joint.append(np.log(prior) + LOG_TAU_PRIOR + special.logsumexp(parts, axis=1).sum(0))
        level.append((special.softmax(parts[ids[2]], axis=0) * atom).sum(0))
    joint = special.softmax(joint)
    return dict(zip(priors, joint.sum(1), strict=True)), joint.sum(0) @ TAU, (joint * level).sum()


@pytest.mark.parametrize(
    ("alpha", "innovation", "persistence", "df", "resolution"),
    [
        (1.0, 0.0, 0.0, None, None),
        (0.1, 0.1, 0.0, None, None),
        (np.arange(1.0, 6), 0.0, 0.6, None, None),
        (0.5, 0.1, 0.0, 3.0, 0.0),  # A spacing of zero shares the program of the next case.
        (0.5, 0.1, 0.0, 3.0, 2.5),
    ],
)
def test_the_chain_matches_enumeration(alpha, innovation, persistence, df, resolution):
    prior = BetaGOS(alpha, 1.0, 5, innovation=innovation, persistence=persistence)
    base = Normal(1.0, 1.5)
    model = normal_model.NormalModel(Y, WEIGHT, prior, base, 3.0, 1.0, None, df, resolution)
    cluster, tau, level = run(model)
    law, mean_tau, mean_level = exact(alpha, 1.0, innovation, persistence, df, resolution)
    assert enumeration.total_variation(cluster, law) < 0.025
    assert tau.mean() == pytest.approx(mean_tau, rel=0.015)
    assert level.mean() == pytest.approx(mean_level, abs=0.03)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_batched_chains_lower_for_accelerators(platform):
    def advance(key, y, length):
        prior = BetaGOS(0.1, 1.0, 2000, innovation=1e-6, persistence=0.5)
        model = normal_model.NormalModel(y, 1.0, prior, Normal(0.0, 1.0), 2.0, 1.0, length, 4.0)
        step = partial(normal_model.step, max_clusters=40)
        return step(key, normal_model.init(key, model, max_clusters=40), model)

    arguments = jax.random.split(jax.random.key(0), 3), jnp.zeros((3, 2000)), jnp.full(3, 1500)
    exported = jax.export.export(jax.jit(jax.vmap(advance)), platforms=[platform])(*arguments)
    assert "callback" not in exported.mlir_module()
    assert "2000x2000" not in exported.mlir_module()
