"""The whole chain under Student-t noise, against enumeration. `tests/fitting` has Normal noise."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from numpyro_betagos import BetaGOS
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.process.loop_forms import in_form
from tests import enumeration
from tests.inference.running import quickly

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
    noise = stats.t(df)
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "innovation", "persistence", "df", "resolution"),
    # A spacing of zero is no rounding, and shares the program of the last case.
    [
        (1.0, 0.0, 0.0, 100.0, 0.0),
        (np.arange(1.0, 6), 0.0, 0.6, 5.0, 0.0),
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


def test_a_start_keeps_long_runs_whole_where_no_level_can_come_back():
    n, prior = 3_000, BetaGOS(0.1, 1.0, 3_000, innovation=1e-3)

    def changes(key):
        y = 2.0 * (np.arange(n) // 1_000) + 0.2 * jax.random.normal(key, (n,))
        model = normal_model.NormalModel(y, np.ones(n), prior, Normal(0.0, 5.0), 1.0, 0.01)
        with in_form("cpu"):
            cluster = normal_model.init(key, model, max_clusters=32).cluster
        return (cluster[1:] != cluster[:-1]).sum()

    found = quickly(
        lambda keys: jax.lax.map(changes, keys), jax.random.split(jax.random.key(0), 40)
    )
    assert found.min() >= 2
    assert found.max() < 30
