"""A design's family and its NumPy posterior, against closed forms from SciPy."""

import json

import jax
import numpy as np
import pytest
from scipy import stats

from numpyro_betagos.gibbs.families.interface import Summary, log_predictive
from numpyro_betagos.regression import conjugate
from numpyro_betagos.regression.design import Design
from numpyro_betagos.regression.least_squares import belief, run_sums
from numpyro_betagos.regression.parts import ModelParts
from numpyro_betagos.regression.readings import Readings
from numpyro_betagos.regression.saving import decode_design, encode_design
from numpyro_betagos.regression.seasons import Season

ONE = np.ones(1)
LINES = Design(
    "values",
    ModelParts(slopes=True, own_spread=True, correlated=True, seasons=(Season(4.0, 1),)),
    centre=10 * ONE,
    unit=2 * ONE,
    mixing=ONE[None],
    origin=4 * ONE,
    extent=9 * ONE,
    common=np.array([[0.3], [-0.2]]),
    correlation=0.6 * ONE,
    basis=np.eye(2)[None],
    loc=np.array([[0.1, 0.5]]),
    sd=np.array([[2.0, 3.0]]),
    noise=0.7 * ONE,
    spacing=0 * ONE,
    dispersion=ONE,
)
TIME = np.array([0, 1, 2, 4.5, 5, 8])
DATA = Readings(np.c_[[9, 12, np.nan, 11, 14, 13]], None, TIME, np.zeros((6, 0)), np.arange(6))


def log_evidence(design, data):
    @jax.jit
    def score(family, rows):
        origin = rows.origin[0]
        whole = Summary(origin, family.restate(rows, origin).sum(0))
        atom = origin if design.is_tally else origin.at[-1].power(-1)  # It holds a precision.
        fits = family.log_likelihood(rows, atom).sum()
        return log_predictive(family, whole.emptied(), whole) + fits

    rows, log_fit = conjugate.summarise(design, design.rows(data))
    with jax.enable_x64(True):
        return float(score(conjugate.family(design), rows)) + log_fit.sum()


def test_a_line_with_a_season_and_correlated_noise_at_uneven_times_is_multivariate_t():
    seen = ~np.isnan(DATA.y[:, 0])
    time, y = TIME[seen], DATA.y[seen, 0]
    x = np.c_[1 + 0 * time, (time - 4) / 9]
    season = 0.3 * np.cos(time * np.pi / 2) - 0.2 * np.sin(time * np.pi / 2)
    noise = 0.49 * 0.6 ** np.abs(time - time[:, None]) / (1 - 0.36)
    cross = np.diag([4.0, 9.0]) @ x.T
    mean, shape = 10 + 2 * (x @ [0.1, 0.5] + season), x @ cross + noise
    exact = stats.multivariate_t(mean, 4 * shape, df=3).logpdf(y)
    assert log_evidence(LINES, DATA) == pytest.approx(exact, abs=1e-6)

    fit = belief(LINES, run_sums(LINES, LINES.rows(DATA), np.zeros(1, int)))
    best = [0.1, 0.5] + cross @ np.linalg.solve(shape, (y - mean) / 2)
    np.testing.assert_allclose(fit.mean[0, 0], best)
    atoms = fit._make(part.repeat(40_000, 0) for part in fit).draw(np.random.default_rng(0))[:, 0]
    white = (atoms[:, :2] - best) / np.sqrt(atoms[:, 2:] / 0.49)
    left = np.diag([4.0, 9.0]) - cross @ np.linalg.solve(shape, cross.T)
    np.testing.assert_allclose(np.cov(white.T), left, atol=0.08)


@pytest.mark.parametrize(
    ("kind", "loc", "size", "exact"),
    [
        ("counts", [4.0], 2.5, stats.nbinom(1, 1 / 11).logpmf(2)),
        ("proportions", [1.0, 3.0], 7, stats.betabinom(7, 1, 3).logpmf(2)),
        ("categories", [0.5, 0.5, 3.0], 1, np.log(3 / 4)),
    ],
)
def test_one_count_has_its_marginal_law(kind, loc, size, exact):
    design = LINES._replace(
        kind=kind, structure=ModelParts(), loc=np.array([loc]), common=np.c_[[]]
    )
    design = design._replace(centre=0 * ONE)
    data = DATA.at(slice(1))._replace(y=2 * ONE[None], size=size * ONE[None])
    assert log_evidence(design, data) == pytest.approx(exact, abs=1e-6)


def test_a_design_survives_json():
    header, arrays = encode_design(LINES)
    np.testing.assert_equal(decode_design(json.loads(json.dumps(header)), arrays), LINES)
