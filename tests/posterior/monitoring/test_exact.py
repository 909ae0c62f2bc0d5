"""The monitor's parts, and the whole, against closed forms and enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from numpyro_betagos import GOS, Fit, labels_from_clusters
from numpyro_betagos.gibbs.families.interface import log_predictive
from numpyro_betagos.posterior.monitoring.changes import Stay
from numpyro_betagos.posterior.monitoring.laws import (
    CountLaw,
    Datum,
    ShareLaw,
    ShockLaw,
    summarised,
)
from numpyro_betagos.posterior.monitoring.monitor import precisely

PAST, CLUSTER = np.array([0.1, -0.3, 1.9, 2.2, 2.0, 0.2, -0.1, 0.0]), [0, 0, 1, 1, 1, 0, 0, 0]
NEW = [0.4, 1.1, 1.6, -1.0, -1.3]
PASSES, JUMP, STAY, NOISE, LOC, SCALE = 0.8, 0.05, 0.7, 0.5, 1.0, 3.0


def belief(y):
    variance = 1 / (SCALE**-2 + len(y) / NOISE**2)
    return variance * (LOC / SCALE**2 + np.sum(y) / NOISE**2), np.sqrt(variance + NOISE**2)


def children(cluster, y, value):
    """Each cluster that the value may be in, with the joint density of that and the value."""
    cluster, walk = np.array(cluster), 1 - JUMP - STAY
    stops = (1 - PASSES) * PASSES ** np.arange(len(y))[::-1]
    for k in set(cluster):
        prior = walk * stops[cluster == k].sum() + STAY * (k == cluster[-1])
        yield k, prior * stats.norm.pdf(value, *belief(y[cluster == k]))
    stray = stats.cauchy.pdf(value, belief(y[cluster == cluster[-1]])[0], 10 * NOISE)
    first = 0.95 * stats.norm.pdf(value, *belief([])) + 0.05 * stray
    yield cluster.max() + 1, (JUMP + walk * PASSES ** len(y)) * first


def test_the_monitor_matches_enumeration():
    cluster, ones = np.array([[CLUSTER]]), np.ones((1, 1))
    samples = {"mu": 2.0 * cluster, "cluster": cluster, "pairing": labels_from_clusters(cluster)}
    samples |= {"tau": NOISE * ones, "num_clusters": 2 * ones, "log_density": ones}
    prior = GOS(probs=np.full(len(PAST), PASSES), innovation=JUMP, persistence=STAY)
    fit = Fit(samples, y=PAST, index=None, prior=prior, base_loc=LOC, base_scale=SCALE, settings={})
    table = fit.monitor(window=1, num_particles=20_000).update(NEW)

    paths, y = {tuple(CLUSTER): 1.0}, PAST
    for value, row in zip(NEW, table.itertuples(), strict=True):
        paths = {(*p, k): w * c for p, w in paths.items() for k, c in children(p, y, value)}
        total, y = sum(paths.values()), np.append(y, value)
        paths = {path: weight / total for path, weight in paths.items()}
        ids, weight = np.array(list(paths)), np.array(list(paths.values()))
        chances = np.bincount(np.minimum(ids[:, -1], 2), weight)
        changed = Stay.after(ids).length == 1
        level = [belief(y[path == path[-1]])[0] for path in ids]
        assert row.log_predictive == pytest.approx(np.log(total), abs=2e-3)
        assert row.change_probability == pytest.approx(weight @ changed, abs=2e-3)
        assert row.level == pytest.approx(weight @ level, abs=2e-3)
        assert row.new_probability == pytest.approx(chances[2], abs=2e-3)
        best = np.argmax(chances / [1, 1, 10])
        assert row.regime == [0, 1, -1][best]
        assert row.regime_probability == pytest.approx(chances[best], abs=2e-3)


@pytest.mark.parametrize(
    ("regimes", "lengths"),
    [
        ("aaabbbb", "1231234"),
        ("aaabaaa", "1231567"),
        ("aaabcaa", "1231167"),
        ("aaabbba", "1231231"),
        ("aabccca", "1211231"),
    ],
)
def test_a_change_is_withdrawn_after_a_brief_excursion_only(regimes, lengths):
    ids = np.array([list(map(ord, regimes))])
    assert "".join(str(Stay.after(ids[:, :k]).length[0]) for k in range(1, 8)) == lengths


def test_a_long_past_gives_the_length_of_its_last_stay():
    assert list(Stay.after(np.repeat([[0, 1, 0, 1]], [50, 200, 1, 9], 1)).length) == [210]


def density(law, past, row):
    """That of a row under each mode, in a cluster that holds the past."""

    def log_density(law, totals, row):
        data, log_fit = law.observed(row, 1.0)[:2]
        return log_fit + log_predictive(law.family, summarised(law.family, totals), data)

    with precisely():
        return np.exp(jax.jit(log_density)(law, law.statistics(past).sum(0), row))


def rows(x, y, weight):
    y = np.asarray(y, float)
    return Datum(np.asarray(x, float), y, 0 * y + weight, 0 * y, 0 * y)


def test_a_regression_predicts_by_student_s_law():
    rng = np.random.default_rng(0)
    x, weight = rng.normal([1, 0, 0, 0], size=(7, 4)), rng.uniform(0.5, 2, 7)
    y = rng.normal(x @ [0.3, 1, -1, 0], 2)
    covariance = np.eye(7) / weight + x @ x.T
    joint, before = (
        stats.multivariate_t(shape=covariance[:k, :k], df=6).pdf(y[:k]) for k in (7, 6)
    )
    law, data = ShockLaw(np.array([3.0]), np.ones(1), np.ones(1)), (x[:, None], y[:, None])
    every = rows(*data, weight[:, None])
    past, row = (Datum(*(part[at] for part in every[:5])) for at in (slice(6), 6))
    assert density(law, past, row) == pytest.approx([joint / before], rel=1e-4)


def test_counts_and_shares_predict_by_their_closed_forms():
    counts = CountLaw(*np.ones((3, 1)))
    found = density(counts, rows([[[0]]] * 2, [[3], [6]], 2), rows([[0]], [4], 1.5))
    assert found == pytest.approx([stats.nbinom.pmf(4, 9.5, 4.001 / 5.501)])
    shares = ShareLaw(np.ones((1, 2)))
    found = density(shares, rows([[[3, 7]]], [[0]], 10), rows([[2, 3]], [0], 5))
    assert found == pytest.approx([stats.betabinom.pmf(2, 5, 3.5, 7.5)])


def test_the_stray_laws_are_proper():
    atom, y = jnp.array([[2.0]]), np.arange(200_000)[:, None]
    chances = np.exp(CountLaw(*np.ones((3, 1))).log_stray(rows([[0]], y, 3), atom))
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    law, y = ShockLaw(*np.ones((3, 1))), np.linspace(-1e4, 1e4, 200_000)[:, None]
    heights = np.exp(law.log_stray(rows([[1]], y, 4), atom))
    assert integrate.trapezoid(heights, y, axis=0) == pytest.approx([1], abs=1e-3)
    each = ShareLaw(np.ones((1, 3))).log_stray(rows([[1, 1, 0]], [0], 2), jnp.ones((1, 3)))
    assert np.exp(each) == pytest.approx([1 / 6], rel=1e-4)
