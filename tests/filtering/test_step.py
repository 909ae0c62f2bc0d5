"""The filter's core, against enumeration of short sequences."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from numpyro_betagos import GOS, BetaGOS
from numpyro_betagos.filtering.particles import Particles, empty, resume
from numpyro_betagos.filtering.resampling import resample
from numpyro_betagos.filtering.step import step
from numpyro_betagos.filtering.terms import Observed, PositionPrior
from numpyro_betagos.gibbs.families.interface import Summary, log_predictive
from numpyro_betagos.gibbs.families.normal import Normal
from tests import enumeration
from tests.gibbs.families import SMALL

N = 5
ALPHA, BETA = np.array([0.7, 2.0, 3.0, 1.0, 2.0]), np.array([1.0, 0.5, 2.0, 1.0, 1.0])
JUMPS, STAYS = np.array([0.1, 0.2, 0.05, 0.3, 0.15]), np.array([0.3, 0.5, 0.2, 0.6, 0.4])
Y = np.array([0.3, 2.6, 2.1, 0.1, 4.0])
FAMILY = Normal(jnp.array([0.8]), jnp.array([1.5]))


@jax.jit
def run(key, particles, family, prior, observed):
    def advance(particles, terms):
        particles, info = step(terms[0], particles, family, *terms[1:])
        return particles, info.log_predictive

    keys = jax.random.split(key, len(observed.log_fit))
    return jax.lax.scan(advance, particles, (keys, prior, observed))


def from_nothing(family, prior, observed, num_particles=20_000, slots=N, key=None):
    start = empty(observed.data.at(0).at(0), num_particles=num_particles, slots=slots)
    key = jax.random.key(0) if key is None else key
    return run(key, start, family, PositionPrior.of(prior), observed)


def gaussian(y, scales=(0.5,), chances=(1.0,), staying=None):
    """Observations with a mode for each scale."""
    value, scale = np.broadcast_arrays(y[:, None], np.array(scales))
    data = Normal.summarise(jnp.asarray(value[..., None]), jnp.asarray(scale[..., None] ** -2))
    log_staying = np.log(np.divide(staying or chances, chances)) + 0 * value
    return Observed(data, np.log(chances) + stats.norm.logpdf(0, 0, scale), log_staying, 0 * value)


def log_joint(law, y, noise=0.5):
    evidence = partial(enumeration.normal_log_evidence, y=y, noise=noise, loc=0.8, scale=1.5)
    return np.array([np.log(chance) + evidence(ids) for ids, chance in law.items()])


@pytest.mark.parametrize("name", ["poisson", "mixture"])
def test_evidence_and_changes_are_those_of_enumeration(name):
    case, law = SMALL[name](), enumeration.partition_prior(N, ALPHA, BETA, JUMPS, STAYS)
    exact = np.array([np.log(law[ids]) + case.log_evidence(ids) for ids in law])
    data = Summary(*(part[:N] for part in case.data))
    alone = np.array([case.log_marginal(np.arange(N + 2) == i) for i in range(N)])
    log_fit = alone - jax.jit(log_predictive)(case.family, data.emptied(), data)
    observed = Observed(data.at((slice(None), None)), log_fit[:, None], np.zeros(N), np.zeros(N))
    prior = BetaGOS(ALPHA, BETA, innovation=JUMPS, persistence=STAYS)
    particles, terms = from_nothing(case.family, prior, observed, 8000)
    assert terms.sum() == pytest.approx(special.logsumexp(exact), abs=0.02)
    for size in (1, 2, 3):
        in_one_run = [len(set(ids[-size - 1 :])) == 1 for ids in law]
        chance = special.softmax(exact) @ in_one_run
        assert particles.mean(particles.run_length > size) == pytest.approx(chance, abs=0.02)


@pytest.mark.slow
def test_the_evidence_is_unbiased_with_three_particles():
    exact = special.logsumexp(log_joint(enumeration.partition_prior(N, ALPHA, BETA), Y))
    once = partial(from_nothing, FAMILY, BetaGOS(ALPHA, BETA), gaussian(Y), 3, N)
    ratios = np.exp(jax.vmap(once)(jax.random.split(jax.random.key(0), 40_000))[1].sum(1) - exact)
    assert stats.sem(ratios) < 0.01
    assert ratios.mean() == pytest.approx(1, abs=3 * float(stats.sem(ratios)))


def test_modes_may_depend_on_persistence_and_on_opening():
    scales, leaving, staying, n = np.array([0.3, 1.5]), (0.4, 0.6), (0.9, 0.1), 4
    parameters = ALPHA[:n], BETA[:n], JUMPS[:n], STAYS[:n]
    exact = []
    for labels in enumeration.all_labels(n, True, True):
        ids, log_prior = enumeration.partition(labels), enumeration.log_prior(labels, *parameters)
        for mode in map(list, itertools.product(range(2), repeat=n)):
            chances = np.where(labels == -2, np.take(staying, mode), np.take(leaving, mode))
            evidence = enumeration.normal_log_evidence(ids, Y[:n], scales[mode], 0.8, 1.5)
            opens = (labels == -1) | (labels == np.arange(n))
            exact.append(log_prior + np.log(chances).sum() + evidence - opens @ mode)
    prior = BetaGOS(*parameters[:2], innovation=JUMPS[:n], persistence=STAYS[:n])
    observed = gaussian(Y[:n], scales, leaving, staying)
    terms = from_nothing(FAMILY, prior, observed._replace(log_opening=np.tile([0, -1.0], (n, 1))))[
        1
    ]
    assert terms.sum() == pytest.approx(special.logsumexp(exact), abs=0.02)


@pytest.mark.slow
def test_resuming_from_posterior_draws_gives_the_predictive_of_the_rest():
    past, prior = 3, BetaGOS(ALPHA, BETA, innovation=JUMPS, persistence=STAYS)
    parameters = ALPHA[:past], BETA[:past], JUMPS[:past], STAYS[:past]
    states = enumeration.all_labels(past, True, True)
    ids = np.array([enumeration.partition(labels) for labels in states])
    joint = [enumeration.log_prior(labels, *parameters) for labels in states]
    joint += np.array([enumeration.normal_log_evidence(i, Y[:past], 0.5, 0.8, 1.5) for i in ids])
    drawn = np.random.default_rng(0).choice(len(ids), 20_000, p=special.softmax(joint))
    weights = BetaGOS(*parameters[:2]).sample_weights(jax.random.key(1), states[drawn])
    observed = gaussian(Y)
    data = Summary(*(part[:past, 0] for part in observed.data))
    one = partial(resume, FAMILY, data, length=past, num_particles=1, slots=N)
    each = jax.jit(jax.vmap(one))(ids[drawn].astype(np.int32), weights)
    start = Particles(*jax.tree.map(lambda x: x[:, 0], each[:-1]), each.position[0])
    start = start._replace(log_weight=start.log_weight - np.log(len(drawn)))
    np.testing.assert_array_equal(start.present_tag, ids[drawn, -1])
    np.testing.assert_array_equal(start.run_length > 1, ids[drawn, -1] == ids[drawn, -2])

    rest = jax.tree.map(lambda x: x[past:], (PositionPrior.of(prior), observed))
    whole = log_joint(enumeration.partition_prior(N, ALPHA, BETA, JUMPS, STAYS), Y)
    exact = special.logsumexp(whole) - special.logsumexp(joint)
    assert run(jax.random.key(2), start, FAMILY, *rest)[1].sum() == pytest.approx(exact, abs=0.02)


def test_one_slot_is_exact_where_nothing_recurs():
    law = {}
    for changes in itertools.product([0, 1], repeat=N - 1):
        law[0, *np.cumsum(changes)] = np.where(changes, JUMPS[1:], 1 - JUMPS[1:]).prod()
    terms = from_nothing(FAMILY, GOS(probs=0.0, innovation=JUMPS), gaussian(Y), 2000, 1)[1]
    assert terms.sum() == pytest.approx(special.logsumexp(log_joint(law, Y)), abs=0.01)


def test_full_slots_forget_the_lightest_cluster_and_the_law_stays_proper():
    y = np.array([0.0, 0.0, 0.0, 3.0, -3.0])
    prior = GOS.dirichlet_process(N)
    particles, _ = from_nothing(FAMILY, prior, gaussian(y, [0.01]), 16, 2)
    best = particles.at(particles.log_weight.argmax())
    assert best.tag.tolist() == [0, 4]
    np.testing.assert_allclose(np.exp([*best.log_mass, best.log_open]), [3 / 6, 1 / 6, 2 / 6], 1e-5)
    assert best.forgotten == pytest.approx(1 / 5)

    grid = np.linspace(-10, 10, 2001)
    next_one = partial(
        step, jax.random.key(0), particles, FAMILY, PositionPrior(1.0, 1.0, 0.1, 0.5)
    )
    density = np.exp(jax.jit(jax.vmap(next_one))(gaussian(grid))[1].log_predictive)
    assert density.sum() / 100 == pytest.approx(np.exp(particles.log_weight).sum(), rel=1e-3)


def test_a_long_run_far_from_zero_keeps_its_digits():
    n, family = 30_000, Normal(jnp.array([1000.0]), jnp.array([1.0]))
    y = np.float32(1000 + 0.05 * np.random.default_rng(0).normal(size=n)).astype(float)
    observed, prior = gaussian(y, [0.05]), GOS(probs=0.0, length=n)
    particles, terms = from_nothing(family, prior, observed, 1, 2)
    precision = 1 + np.arange(n) / 0.05**2
    mean = 1000 + np.append(0, np.cumsum(y - 1000)[:-1]) / 0.05**2 / precision
    exact = stats.norm.logpdf(y, mean, np.sqrt(0.05**2 + 1 / precision))
    np.testing.assert_allclose(terms, exact, atol=2e-3)
    assert particles.run_length == n


def test_past_modes_are_drawn_from_their_conditional():
    count, scales = 20_000, np.array([0.3, 1.5])
    observed = gaussian(np.full(count, 0.5), scales, (0.4, 0.6))
    data = jax.jit(Observed.drawn)(observed, jax.random.key(0), FAMILY, jnp.zeros((count, 1)))
    weight = (0.4, 0.6) * stats.norm.pdf(0.5, 0, scales)
    assert np.mean(data.sums[:, 0] > 1) == pytest.approx(weight[0] / weight.sum(), abs=0.02)


_resample_many = jax.jit(jax.vmap(partial(resample, count=4), (0, None)))


@given(
    st.lists(st.floats(-8, 8) | st.just(-np.inf), min_size=6, max_size=6).filter(
        lambda x: max(x) > -9
    )
)
def test_resampling_keeps_every_child_s_weight_on_average(log_weight):
    chosen, kept = _resample_many((np.arange(4000) + 0.5) / 4000, np.array(log_weight))
    mean = np.bincount(np.ravel(chosen), np.exp(kept).ravel(), 6) / 4000
    np.testing.assert_allclose(mean, special.softmax(log_weight), atol=1e-3)
