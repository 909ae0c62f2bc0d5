"""The chain with waves keeps the joint law of its model, and its filter matches dense algebra."""

from functools import reduce
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, special, stats

from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.moves import change_point_filter
from numpyro_betagos.gibbs.noise.white import White, WhitePrior
from numpyro_betagos.gibbs.waves import model
from numpyro_betagos.gibbs.waves.kalman import Stretch
from numpyro_betagos.gibbs.waves.marks import Marks
from numpyro_betagos.gibbs.waves.runs import WavyRuns
from numpyro_betagos.gibbs.waves.states import StatePrior, States
from numpyro_betagos.gibbs.waves.wave import Residuals, Wave, WavePrior, redraw_waves
from numpyro_betagos.process.loop_forms import in_form
from tests.inference.running import BRISK, quickly

N, SIZE, STEPS, DF, NOISE = 8, 10, 4, 4.0, (3.0, 0.5)
SEQUENCE = np.array([0] * 5 + [1] * 3 + [0] * 2)
IS_BREAK = np.isin(np.arange(SIZE), [0, 5])
WEIGHT = np.array([1, 0.5, 0, 2, 1, 1, 3, 1, 0, 0])
OFFER = np.array([0.5, 0.2, 0.8, 0.4, 0.6, 0.5, 0.3, 0.7, 0, 0])
RELEASE = np.array([1, 1, 0.6, 1, 0.875, 1, 0.5, 1, 0, 0])
STATES = StatePrior(
    *np.array([(1.0, 0.5, 1.0), (0.4, 1.5, 0), (0, 0, 2)]),
    *np.array([[(1, 2, 2), (6, 1, 1)], [(4, 3, 1.5), (3, 9, 9)]]),
    np.log([0.7, 0.3]),
    np.array([0.1, 0.7]),
    np.log([0.6, 0.4]),
)
WAVE = WavePrior(Wave(-0.6, 0.5), Wave(0.7, 1.0))
BASE = Normal(np.array([0.3, -1.0]), np.array([1.0, 0.5]))  # of two kinds of marks
MARK_PRECISION = np.array([(4, 0, 2, 9, 0, 3, 3, 1, 0, 0), (0, 5, 9, 0, 2, 0, 9, 9, 0, 0)], float).T


def simulate(rng):
    """One draw of everything, as docs/copy-number-model.md describes it."""
    share, ends = rng.dirichlet(STATES.concentration), rng.beta(STATES.ends, STATES.goes_on)
    end = np.where(rng.random(3) < np.exp(STATES.log_rate_prior[0]), *ends)
    scatter = rng.choice(STATES.scatters, p=np.exp(STATES.log_scatter_prior))
    centre, spread = rng.normal(0, STATES.reach), np.where(STATES.width > 0, STATES.width, scatter)
    log_wave = rng.normal(*WAVE)
    height, decay = np.exp(log_wave[0]), np.exp(-1 / (1 + np.exp(log_wave[1])))
    tau = rng.gamma(NOISE[0], 1 / NOISE[1], SIZE) ** -0.5
    tail, cut, (level, wave), k = (
        rng.gamma(DF / 2, 2 / DF, SIZE),
        IS_BREAK.copy(),
        np.zeros((2, SIZE)),
        0,
    )
    lifted = min(scatter**2 / 2, height**2 / 4)
    levels, lift = [], rng.normal(0, lifted**0.5, SIZE)
    for i in range(N):
        cut[i] |= rng.random() < end[k]
        if cut[i]:
            k = np.searchsorted(share.cumsum(), rng.random())
            levels.append(rng.normal(centre[k], np.sqrt(spread[k] ** 2 - lifted)))
            level[i], wave[i] = levels[-1] + lift[i], rng.normal(0, height)
        else:
            level[i] = level[i - 1]
            wave[i] = rng.normal(decay * wave[i - 1], height * np.sqrt(1 - decay**2))
    y = level + wave + rng.normal(0, tau[SEQUENCE] / np.sqrt(tail * np.where(WEIGHT, WEIGHT, 1)))
    states = States(np.log(share), centre, spread**2, np.log(end), np.log1p(-end))
    learned = states, Wave(*log_wave), White(tau, tail)
    each = 0 * tau, np.resize(levels, SIZE), np.zeros(SIZE, np.int32)
    return model.WaveState(cut, level, *learned, *each), y * (WEIGHT > 0)


def simulate_marks(rng, cut):
    atoms = rng.normal(*BASE, (*cut.shape, 2))
    means = np.take_along_axis(atoms, cut.cumsum(1)[..., None] - 1, 1)
    return rng.normal(means, np.maximum(MARK_PRECISION, 1) ** -0.5) * (MARK_PRECISION > 0)


def statistics(state, y, marks):
    """Functions of the unknowns, alone and with the data."""
    states, wave, cut, level = state.states, state.wave, state.cut[:, 1:N], state.mean[:, :N]
    residual = y[:, :N] - level
    z = residual / state.white.tau[:, SEQUENCE[:N]]
    alike = np.tanh(residual[:, 1:] * residual[:, :-1])
    near = np.exp(-((level[:, :1] - states.centre) ** 2) / states.variance)
    parts = {
        "cuts": np.hstack([cut, cut[:, 1:] & cut[:, :-1], cut * np.tanh(np.diff(y[:, :N]) ** 2)]),
        "cuts and marks": np.hstack([cut * np.tanh(np.diff(x[:N].T) ** 2) for x in marks.T]),
        "levels": np.hstack([np.tanh(level**2), np.tanh(residual**2)]),
        "states": np.hstack(
            [*np.exp([states.log_share, states.log_end]), states.centre[:, :2] ** 2]
        ),
        "states and levels": np.hstack([near, near * np.exp(states.log_share)]),
        "lift": np.tanh(
            (level[:, :1] - state.levels[:, :1]) * np.hstack([level[:, :1], state.levels[:, :1]])
        ),
        "scatter": states.variance[:, :1] * np.hstack([near[:, :1], 1 + 0 * near[:, :1]]),
        "rates and cuts": np.exp(states.log_end) * cut.sum(1, keepdims=True),
        "waves": np.column_stack([*wave, *np.square(wave)]),
        "waves and data": np.hstack([part[:, None] * alike for part in wave]),
        "noise": np.hstack(
            [np.log(state.white.tau[:, :2]), np.tanh(z**2 * state.white.tail[:, :N])]
        ),
    }
    return {name: np.float64(values) for name, values in parts.items()}


def shifts(form, count, is_marked):
    """How far each statistic's mean moves in some steps from exact draws, in standard errors."""
    rng = np.random.default_rng(0)
    before, y = jax.tree.map(lambda *x: np.array(x), *(simulate(rng) for _ in range(count)))
    marks = simulate_marks(rng, before.cut) * is_marked
    design = map(jnp.asarray, (WEIGHT, SEQUENCE, IS_BREAK, OFFER, RELEASE))
    probes = model.WaveData(None, *design)
    priors = jax.tree.map(jnp.asarray, (STATES, WAVE, WhitePrior(*NOISE, DF)))

    def chain(inputs):
        key, state, y, x = inputs
        sums = jnp.hstack([MARK_PRECISION, MARK_PRECISION * x])
        second = Marks(BASE, jnp.zeros(2), sums) if is_marked else None

        def step(state, key):
            given = model.WaveModel(probes._replace(y=y), *priors, second)
            return model.step(key, state, given, jnp.int32(N)), None

        return jax.lax.scan(step, state, jax.random.split(key, STEPS))[0]

    def run(*inputs):
        with in_form(form):
            return jax.lax.map(chain, inputs)

    keys = jax.random.split(jax.random.key(0), count)
    after = jax.device_get(jax.jit(run, compiler_options=BRISK)(keys, before, y, marks))
    assert (after.cut != before.cut).any(1).mean() > 0.4
    old, new = statistics(before, y, marks), statistics(after, y, marks)
    names = [name for name in old if is_marked or "marks" not in name]
    scores = {name: stats.ttest_rel(old[name], new[name]).statistic for name in names}
    return {name: np.nanmax(np.abs(z)) for name, z in scores.items()}  # A break never changes.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "count", "is_marked"),
    [("cpu", 15_000, False), ("cpu", 6_000, True), ("parallel", 6_000, True)],
)
def test_steps_from_exact_draws_of_the_model_leave_them_exact(form, count, is_marked, monkeypatch):
    monkeypatch.setattr(model, "LONGEST_CHAIN", 3)  # Chains rest, and are thinned.
    assert {name: z for name, z in shifts(form, count, is_marked).items() if not z < 3.8} == {}


def test_the_evidence_for_a_rate_of_ends_keeps_its_digits_over_millions_of_probes():
    ended, went_on = np.array([(0.0, 40, 700), (0, 3e6, 9e6)])
    exact = special.betaln(STATES.ends + ended, STATES.goes_on + went_on)
    exact -= special.betaln(STATES.ends, STATES.goes_on)
    prior, *counts = jax.tree.map(jnp.float32, (STATES, ended, went_on))
    np.testing.assert_allclose(prior.log_evidence(*counts), exact, atol=0.01)


def test_a_run_weighs_what_dense_algebra_says():
    rng, wave = np.random.default_rng(1), Wave(jnp.log(0.3), jnp.log(4.0))
    y, precision = rng.normal(20, 0.5, 12), rng.uniform(1, 9, 12)
    edges, origins = [0, 1, 5, 7, 12], [19.0, 20.5, 20.0, 21.0]
    states = States(
        *np.array([np.log([0.3, 0.7]), (20.2, 0), (0.01, 400), (-2, -3), (-0.1, -0.05)])
    )
    runs = WavyRuns(states, wave.variance)
    pieces = []
    for (a, b), origin in zip(pairwise(edges), origins, strict=True):
        ones = [
            Stretch.of_one(y[i] - origin, precision[i], wave.decay, wave.fresh) for i in range(a, b)
        ]
        pieces.append([*reduce(Stretch.then, ones), origin, b - a, b == 12])
    pieces = jnp.array(pieces)
    gains = runs.gains(pieces, jnp.minimum(jnp.arange(4)[:, None] + jnp.arange(4), 3)).cumsum(1)

    def dense(a, b):
        waves = 0.09 * linalg.toeplitz(np.exp(-np.arange(b - a) / 5)) + np.diag(1 / precision[a:b])
        fits = [
            stats.multivariate_normal.logpdf(y[a:b] - centre, cov=waves + variance)
            for centre, variance in zip(states.centre, states.variance, strict=True)
        ]
        lasting = (b - a - 1) * states.log_go_on + (b < 12) * states.log_end
        return special.logsumexp(states.log_share + lasting + fits)

    # Each piece's constant is left out, so only the odds of a cut can be compared.
    for k in (1, 2, 3):
        odds = gains[0, k - 1] + gains[k, 3 - k] - gains[0, 3]
        assert odds == pytest.approx(
            dense(0, edges[k]) + dense(edges[k], 12) - dense(0, 12), abs=2e-3
        )


@pytest.mark.parametrize("lanes", [8, 256])
def test_the_filter_draws_each_start_with_its_exact_probability(lanes):
    rng, size, wave = np.random.default_rng(2), 29, Wave(jnp.log(0.3), jnp.log(4.0))
    runs = WavyRuns(States.first(jax.tree.map(jnp.asarray, STATES)), wave.variance)
    ones = Stretch.of_one(rng.normal(0, 1, size), rng.uniform(1, 9, size), wave.decay, wave.fresh)
    pieces = jnp.column_stack([*ones, np.zeros(size), np.ones(size), np.arange(size) == 10])
    free, starting = ~np.isin(np.arange(size), [0, 11]), -rng.exponential(2, size)
    continuing, later = -rng.random(size), np.arange(size)[:, None] + np.arange(size)
    gains = np.float64(runs.gains(pieces, np.minimum(later, size - 1))).cumsum(1)
    exact, log_totals = np.zeros((size, size)), np.zeros(size + 1)
    for j in range(size):
        starts = np.arange(0 if j < 11 else 11, j + 1)
        before = free[starts] * log_totals[starts] + starting[starts]
        scores = (
            before + gains[starts, j - starts] + [continuing[k + 1 : j + 1].sum() for k in starts]
        )
        exact[j, starts], log_totals[j + 1] = special.softmax(scores), special.logsumexp(scores)

    def draw(uniform):
        steps = jnp.column_stack([starting, continuing, free, jnp.full(size, uniform)])
        with in_form("cpu"):
            return change_point_filter._filter(lanes, runs, pieces, steps, jnp.int32(size))

    many = jax.jit(lambda grid: jax.lax.map(draw, grid), compiler_options=BRISK)
    drawn = many((np.arange(1000) + 0.5) / 1000)
    shares = (np.asarray(drawn)[..., None] == np.arange(size)).mean(0)
    np.testing.assert_allclose(shares, exact, atol=0.0015)


def test_the_path_has_its_normal_conditional():
    value, precision, cut = np.array(
        [(0.3, 1, -0.4, 0.8, 0.5, 9), (4, 1, 0, 9, 2, 0), (1, 0, 0, 1, 0, 0)]
    )
    wave = Wave(jnp.log(0.7), jnp.log(2.0))
    data, held = (
        Residuals(*map(jnp.asarray, (value, precision, cut > 0))),
        WavePrior(wave, Wave(1e-9, 1e-9)),
    )

    def many(keys):
        with in_form("cpu"):
            return jax.lax.map(lambda key: redraw_waves(key, wave, held, data)[1], keys)

    paths = np.float64(quickly(many, jax.random.split(jax.random.key(0), 20_000)))[:, :5]
    prior = linalg.block_diag(*(0.49 * linalg.toeplitz(np.exp(-np.arange(k) / 3)) for k in (3, 2)))
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(precision[:5]))
    np.testing.assert_allclose(paths.mean(0), covariance @ (precision * value)[:5], atol=0.015)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.012)
