"""The chain of `segment` keeps the joint law of its model, and its filter sums what it should."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from numpyro_betagos.gibbs.families.columns import Columns
from numpyro_betagos.gibbs.series import model
from numpyro_betagos.gibbs.series.evidence import draw_runs
from numpyro_betagos.gibbs.series.measurements import Measurements, Rows, SeriesNoise, SeriesParts
from numpyro_betagos.process.loop_forms import in_form
from tests.gibbs import families
from tests.gibbs.exact import p_value
from tests.inference.running import quickly

N, SIZE, COLUMNS, COUNT, STEPS = 6, 8, 2, 18_000, 3
IS_FULL = np.arange(COUNT) < 12_000
STEP, STRAY, RATE_PRIOR, ROUGH = 1 / 8, 0.15, (2.0, 3.0), 1.0
SEEN = np.arange(SIZE)[:, None] < np.full(COLUMNS, N)
TIME = STEP * np.array([-3.0, -2.5, -2.5, 0, 1, 3, 0, 0])[:, None]
SEEN[2, 0] = SEEN[0, 1] = False


def simulate(rng, is_full):
    """One draw of everything, as docs/segment.md describes the model.

    Unless it is full, it has a given rate, flat lines, one spread and no recurrence.
    """
    rate, novelty, wide = rng.beta(*RATE_PRIOR), rng.beta(1, 0.5), rng.beta(1, 20)
    if not is_full:
        rate, novelty = RATE_PRIOR[0] / sum(RATE_PRIOR), 1.0
    passing, labels, cluster = rng.beta(1 + np.arange(N), 1), [0], [0]
    for j in range(1, N):
        stops = [i for i in range(j) if rng.random() > passing[i]]
        label = (
            -2 if rng.random() > rate else -1 if rng.random() < novelty else max(stops, default=j)
        )
        labels.append(label)
        cluster.append(max(cluster) + 1 if label in (-1, j) else cluster[max(label, -1)])

    correlation = np.sin(rng.uniform(0, np.arcsin(0.995), COLUMNS))
    scale, slope_scale = rng.lognormal(np.log(ROUGH), 2, COLUMNS), 3 + 3 * rng.pareto(1, COLUMNS)
    precision = rng.gamma(1.5, 1 / 1.5, (SIZE, COLUMNS)) ** is_full
    level, slope = rng.normal(size=(2, SIZE, COLUMNS)) / np.sqrt(precision)
    steepness = is_full * slope_scale
    level, slope = level * (2 + 0.3 * steepness), slope * steepness / (N * STEP)

    (y, previous, gap, elapsed), last = np.zeros((4, SIZE, COLUMNS)), [None] * COLUMNS
    for i, k in enumerate(cluster):
        restarts = rng.random() < (STRAY if labels[i] == -2 else 0.5)
        widening = 1 if restarts else 3 ** np.cumprod(rng.random(3) < wide).sum()
        for c in np.flatnonzero(SEEN[i]):
            line, carried = level[k, c] + slope[k, c] * TIME[:N, 0], 0
            y[i, c] = line[i]
            if last[c] is not None:
                previous[i, c], gap[i, c] = y[last[c], c], i - last[c]
                elapsed[i, c] = TIME[i, 0] - TIME[last[c], 0]
                carried = 0 if restarts else correlation[c] ** gap[i, c]
                y[i, c] += carried * (previous[i, c] - line[last[c]])
            variance = (1 - carried**2) / (1 - correlation[c] ** 2) / precision[k, c]
            y[i, c] += rng.normal(0, widening * scale[c] * np.sqrt(variance))
            last[c] = i
    state = model.SeriesState(
        np.append(labels, np.arange(N - 1, SIZE - 1)),
        np.pad(cluster, (0, SIZE - N), "edge").astype(np.int32),
        np.stack([0 * level, level, slope, precision], -1).reshape(SIZE, -1),
        SeriesNoise(correlation, scale, slope_scale, wide),
        rate,
        novelty,
    )
    return state, Rows(y, previous, gap, SEEN, TIME, elapsed)


def statistics(state, rows):
    """Bounded functions of the unknowns, alone and with the data."""
    atoms = state.atoms.reshape(COUNT, SIZE, COLUMNS, 4)[np.arange(COUNT)[:, None], state.cluster]
    time, level, slope, precision = np.moveaxis(atoms[:, :N], -1, 0)
    residual = rows.y[:, :N] - level - slope * (TIME[:N] - time)
    noise = state.noise
    z = residual * np.sqrt(precision) / noise.scale[:, None]
    shock = z[:, -1] - noise.correlation * z[:, -2]
    stays = state.labels[:, 1:N] == -2
    parts = {
        "rates": np.column_stack([state.rate, state.novelty, noise.wide_share]),
        "noise": np.hstack([noise.correlation, np.log(noise.scale), 1 / noise.slope_scale]),
        "kinds": np.column_stack([stays, (state.labels == -1).sum(1), state.cluster.max(1)]),
        "returns": state.cluster[:, 2:N] == state.cluster[:, : N - 2],
        "precision": np.log(precision).mean(1),
        "level": np.tanh(np.abs(level - slope * time).mean(1) / (2 + 0.3 * noise.slope_scale)),
        "slope": np.tanh(np.abs(slope).mean(1) / noise.slope_scale),
        "residual": np.tanh(np.abs(z)).reshape(COUNT, -1)[:, SEEN[:N].ravel()],
        "shock": np.tanh(np.abs(shock) / 2) * stays[:, -1:],
        "tail": np.abs(shock) > 3,
    }
    return {name: np.float64(values) for name, values in parts.items()}


def shifts(form):
    """How far each statistic's mean moves in some steps from exact draws, in standard errors."""
    rng = np.random.default_rng(0)
    draws = (simulate(rng, is_full) for is_full in IS_FULL)
    before, rows = jax.tree.map(lambda *x: np.array(x), *draws)

    def chain(inputs):
        key, state, rows, is_full = inputs
        parts = SeriesParts(is_full, is_full, True, True)
        prior = model.ChangePrior(jnp.array(RATE_PRIOR), is_full, jnp.array([1, 0.5]), is_full)
        data = Measurements(rows, parts, N * STEP, 0, ROUGH, STRAY)
        own = model.SeriesModel(data, prior, jnp.int32(N))

        def step(state, key):
            return model.step(key, state, own, max_clusters=SIZE), None

        return jax.lax.scan(step, state, jax.random.split(key, STEPS))[0]

    def run(*inputs):
        with in_form(form):
            return jax.lax.map(chain, inputs, batch_size=500 if form == "parallel" else None)

    keys = jax.random.split(jax.random.key(0), COUNT)
    after = jax.device_get(quickly(run, keys, before, rows, IS_FULL))
    assert (np.diff(after.cluster[~IS_FULL, :N]) == (after.labels[~IS_FULL, 1:N] == -1)).all()
    moved = (after.labels != before.labels).any(1)
    assert min(moved[IS_FULL].mean(), moved[~IS_FULL].mean()) > 0.4
    old, new = statistics(before, rows), statistics(after, rows)

    def shift(name, own):
        """What the model fixes may differ by rounding alone."""
        change = (new[name] - old[name])[own]
        return np.abs(change.mean(0) / (stats.sem(change) + 1e-7)).max()

    return {(name, full): shift(name, full == IS_FULL) for name in old for full in (True, False)}


@pytest.mark.slow
def test_steps_from_exact_draws_of_the_model_leave_them_exact():
    assert {name: z for name, z in shifts("cpu").items() if not z < 3.8} == {}


def test_the_filter_is_exact_while_it_can_hold_every_start():
    count, rate = np.array([0, 3, 1, 11, 4, 9, 2, 90]), 0.3
    case = families.poisson(count, np.ones(8), 0.6, 0.3)
    family = Columns(jax.tree.map(lambda x: x[None], case.family))
    options, origin = case.data.at((slice(None), None)), np.float64(case.data.origin)
    log_fit = count[:, None] * np.log(origin) - origin

    def many(keys):
        log_prior = jnp.log(jnp.array([[rate], [1 - rate]]))
        return jax.lax.map(lambda key: draw_runs(key, family, options, log_fit, log_prior, 7), keys)

    evidence, cut, _ = quickly(many, jax.random.split(jax.random.key(0), 4_000))
    cuts = np.array([(1, *rest) for rest in product([0, 1], repeat=6)])
    joint = stats.bernoulli.logpmf(cuts, rate).sum(1)
    joint += [case.log_evidence(np.cumsum(row) - 1) for row in cuts]
    assert evidence[0] == pytest.approx(special.logsumexp(joint), abs=1e-3)
    assert p_value(np.int64(cut[:, :7]), cuts, special.softmax(joint)) > 1e-3
