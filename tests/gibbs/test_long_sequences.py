"""Float32 accuracy and mixing, at lengths that cannot be enumerated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from numpyro_betagos import GOS, BetaGOS, labels_from_clusters
from numpyro_betagos.gibbs.cluster_prior import log_prior_terms
from numpyro_betagos.gibbs.families.counts import GammaPoisson
from numpyro_betagos.gibbs.families.interface import pool
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.iteration import iterate_family
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.moves.collapsed_sweep import collapsed_sweep
from numpyro_betagos.gibbs.start.labels import initial_labels
from numpyro_betagos.gibbs.start.least_squares import Evidence
from numpyro_betagos.process.labels import follow_links, is_valid
from numpyro_betagos.process.loop_forms import in_form
from tests.inference.running import quickly

MILLION = 1_000_000


@pytest.mark.slow
def test_swept_lags_at_the_end_of_a_million_are_geometric():
    prior, nothing = GOS(0.75, length=MILLION), jnp.zeros((MILLION, 1))
    given = (
        Links.of(prior, prior.mean_weights()),
        Normal(0.0, 1.0),
        Normal.summarise(nothing, nothing),
    )
    start = jnp.maximum(jnp.arange(MILLION) - 1, 0)
    labels = collapsed_sweep(jax.random.key(0), start, *given, max_clusters=32)
    lags = (np.arange(MILLION) - np.asarray(labels))[-100_000:]
    expected = np.append(stats.geom.pmf(np.arange(1, 25), 0.25), 0.75**24)
    seen = np.bincount(np.minimum(lags, 25))[1:]
    assert stats.chisquare(seen, expected * len(lags)).pvalue > 1e-3


def test_pooling_a_million_values_keeps_their_mean():
    value = np.random.default_rng(0).normal(50, 0.1, MILLION).astype(np.float32)
    family, data = Normal(0.0, 1.0), Normal.summarise(value[:, None], jnp.full((MILLION, 1), 0.37))
    pooled = jax.jit(pool, static_argnums=3)(family, data, jnp.zeros(MILLION, int), 4).at(0)
    assert family.centre(pooled)[0] == pytest.approx(value.mean(dtype=float), abs=1e-5)
    assert pooled.sums[0] == pytest.approx(0.37 * MILLION, rel=1e-4)


@pytest.mark.slow
def test_a_million_counts_with_an_awkward_exposure_show_no_change():
    prior, family = GOS(0.01, length=MILLION, innovation=1e-7), GammaPoisson(*jnp.ones((2, 1)))
    count = np.random.default_rng(0).poisson(37, (MILLION, 1)).astype(float)
    given = Links.of(prior, prior.mean_weights()), family, family.summarise(count, 0 * count + 0.37)
    start = jnp.maximum(jnp.arange(MILLION) - 1, 0)
    assert (
        follow_links(collapsed_sweep(jax.random.key(0), start, *given, max_clusters=32)).max() == 0
    )


@pytest.mark.parametrize("form", ["serial", "parallel"])
def test_masses_are_accurate_at_the_end_of_a_million(form):
    prior, cluster = GOS.dirichlet_process(MILLION), np.arange(MILLION) % 1000 == 1
    with in_form(form):
        terms = log_prior_terms(jnp.asarray(cluster), Links.of(prior, prior.mean_weights()), 2)
    assert terms[-999] == pytest.approx(np.log(999 / (MILLION - 998)), abs=1e-4)


@pytest.fixture(scope="module")
def chain():
    """Forty updates of 3,000 observations with known noise. It returns the clusters of each."""

    @jax.jit
    def run(y, cluster, prior, loc):
        given = Normal(loc, 2.0), Normal.summarise(y[:, None], jnp.full((len(y), 1), 16.0))

        def update(labels, key):
            weights_key, key = jax.random.split(key)
            links = Links.of(prior, prior.sample_weights(weights_key, labels))
            partition, _ = iterate_family(key, labels, links, *given, max_clusters=32)
            return partition.labels, partition.cluster

        keys = jax.random.split(jax.random.key(0), 40)
        return jax.lax.scan(update, labels_from_clusters(cluster), keys)[1]

    return run


TRUTH = np.repeat([0, 1, 2], [2000, 30, 970])
# Multiples of 1/1024 stay exact in float32 when 1,000 is added.
Y = np.round(np.random.default_rng(1).normal(TRUTH == 1, 0.25) * 1024) / 1024
RUNS = BetaGOS(0.1, 1.0, 3000, innovation=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [RUNS, BetaGOS.long_memory(3000)])
def test_adding_a_thousand_changes_no_cluster(chain, prior):
    np.testing.assert_array_equal(
        chain(Y + 1000, TRUTH, prior, 1000.0), chain(Y, TRUTH, prior, 0.0)
    )


@pytest.mark.slow
@pytest.mark.parametrize("start", [[3000], [1990, 60, 950], [700, 1300, 30, 970]])
def test_change_points_are_born_moved_and_removed(chain, start):
    cluster = chain(Y, np.repeat(np.arange(len(start)), start), RUNS, 0.0)
    assert (np.median(cluster[-10:], axis=0) != TRUTH).sum() <= 2


@pytest.mark.slow
def test_a_zero_on_the_long_link_of_a_high_rate_is_freed():
    high = np.repeat([True, False, True], [20, 160, 20])
    count = np.random.default_rng(0).poisson(np.where(high, 45, 2)).astype(float)[:, None]
    high[100], count[100] = True, 0
    prior, family = BetaGOS(1.0, 1.0, 200), GammaPoisson(jnp.ones(1), jnp.full(1, 0.1))

    def update(labels, key):
        weights_key, key = jax.random.split(key)
        links = Links.of(prior, prior.sample_weights(weights_key, labels))
        data = family.summarise(count, 1 + 0 * count)
        now, _ = iterate_family(key, labels, links, family, data, max_clusters=8)
        return now.labels, now.atoms[now.cluster[100], 0]

    keys = jax.random.split(jax.random.key(0), 60)
    with in_form("cpu"):
        rates = quickly(
            lambda start: jax.lax.scan(update, start, keys)[1], labels_from_clusters(1 * high)
        )
    assert rates[-20:].max() < 5


@pytest.mark.slow
@pytest.mark.parametrize("form", ["cpu", "parallel"])
def test_starts_fit_the_data_and_differ(form):
    rng = np.random.default_rng(0)
    scattered = rng.integers(4, size=3000)
    y = rng.normal(3 * scattered, 0.25)
    y[rng.integers(3000, size=100)] = np.nan

    @jax.jit
    def start(seed, y, prior):
        given = (
            Evidence(y[:, None], 1.0 * ~jnp.isnan(y)),
            Links.of(prior, prior.mean_weights(), 2990),
        )
        with in_form(form):
            labels = initial_labels(jax.random.key(seed), *given, max_clusters=32)
        return labels, follow_links(labels)

    found = [start(seed, y, BetaGOS(1.0, 1.0, 3000)) for seed in range(4)]
    assert len({int(cluster.max()) for _, cluster in found}) > 1
    real = ~np.isnan(y) & (np.arange(3000) < 2990)
    for labels, cluster in found:
        assert is_valid(labels).all()
        assert labels[2990:].tolist() == list(range(2989, 2999))
        pairs = set(zip(cluster[real].tolist(), scattered[real], strict=True))
        assert len(pairs) == cluster.max() + 1 <= 11
    assert (start(0, Y, RUNS)[1] != TRUTH).sum() <= 2

    # More outliers than there may be clusters must not turn the segments into bands of values.
    y = np.repeat([0.0, 1.0, 0.0, 2.0], 750) + 0.25 * rng.standard_t(2.5, 3000).clip(-8, 8)
    for seed in range(4):
        cluster = start(seed, y, BetaGOS(0.1, 1.0, 3000, innovation=1e-3))[1]
        assert np.count_nonzero(np.diff(cluster)) < 32
