"""The arithmetic of each family against textbook formulas in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from numpyro_betagos.gibbs.families.interface import log_predictive, pool
from tests.gibbs import families
from tests.inference.running import quickly

RNG, SIZE = np.random.default_rng(0), 300_000
ONES, X = np.ones(SIZE), np.column_stack([np.ones(SIZE), RNG.normal(3, 1, SIZE)])
LINE = 1_000 + X[:, 1] + RNG.normal(0, 0.5, SIZE)
WIDE = np.random.default_rng(1).normal(1, 1, (30_000, 16))
LARGE = {
    "normal": lambda: families.normal(LINE[:, None], 0.37 * ONES[:, None], 1_000.0, 10.0),
    "poisson": lambda: families.poisson(RNG.poisson(370, SIZE), 0.37 * ONES, 0.01, 0.01),
    "rare events": lambda: families.poisson(RNG.poisson(1e-5, SIZE), ONES, 0.01, 0.01),
    "categorical": lambda: families.categorical(
        RNG.multinomial(20, [0.9, 0.1, 0], SIZE), np.full(3, 0.1)
    ),
    "regression": lambda: families.regression(
        LINE, X, 4 * ONES, np.array([1e3, 0]), np.eye(2) / 25
    ),
    "own variance": lambda: families.regression(
        LINE, X, ONES, np.array([1e3, 0]), np.eye(2) / 25, (2.0, 1.0)
    ),
    "sixteen coefficients": lambda: families.regression(
        (WIDE @ np.linspace(-1, 2, 16) + RNG.normal(0, 0.5, len(WIDE))),
        *(WIDE, ONES[: len(WIDE)], np.zeros(16), np.eye(16) / 25, (2.0, 1.0)),
    ),
    "mixture": lambda: families.mixture(
        [0.5, 0.5],
        *(families.normal(LINE[:, None], ONES[:, None], *b) for b in [(1e3, 0.01), (1e3, 10.0)]),
    ),
}


def assert_bayes_factor(case, group, tolerance):
    def log_bayes_factor(family, data):
        pooled = pool(family, data, jnp.asarray(group), 2)
        known, new = pooled.at(0), pooled.at(1)
        return log_predictive(family, known, new) - log_predictive(family, new.emptied(), new)

    apart = case.log_marginal(group == 0) + case.log_marginal(group == 1)
    found = quickly(log_bayes_factor, case.family, case.data)
    assert found == pytest.approx(case.log_marginal(group < 2) - apart, abs=tolerance)


@pytest.mark.parametrize("name", families.SMALL)
def test_the_bayes_factor_for_joining_two_groups(name):
    assert_bayes_factor(families.SMALL[name](), np.array([0, 1, 0, 0, 1, 2, 2]), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_float32_holds_it_for_large_groups(name):
    case = LARGE[name]()
    size = len(case.data.sums)
    assert_bayes_factor(case, np.arange(size) * 3 // size % 2, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", families.SMALL)
def test_atoms_are_drawn_from_the_posterior_that_the_likelihood_gives(name):
    case, count = families.SMALL[name](), 200_000
    rows = np.arange(7) < 2

    def draws(family, data):
        known = pool(family, data, jnp.asarray(~rows, int), 1)
        many = known.at(jnp.zeros(count, int))
        prior, posterior = (family.draw(jax.random.key(0), s) for s in (many.emptied(), many))
        return prior, family.log_likelihood(known, prior), posterior

    prior, log_weight, posterior = (np.float64(x) for x in quickly(draws, case.family, case.data))
    np.testing.assert_allclose(posterior.mean(0), case.mean_atom(rows), atol=0.01)
    np.testing.assert_allclose(prior.mean(0), case.mean_atom(rows & False), atol=0.02)
    weighted = np.cov(prior.T, aweights=np.exp(log_weight - log_weight.max()))
    np.testing.assert_allclose(np.cov(posterior.T), weighted, rtol=0.1, atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in families.SMALL if name != "mixture"])
def test_the_base_s_density_is_that_of_its_draws(name):
    """Draws that are shrunk and reweighted have the mass of the region that they reach."""
    case = families.SMALL[name]()

    def stretched(family, data):
        atoms = family.draw(jax.random.key(0), data.at(jnp.zeros(200_000, int)).emptied())
        inside = atoms + 0.1 * (atoms.mean(0) - atoms)
        log_weight = (
            family.log_prior(inside) - family.log_prior(atoms) + family.freedom * np.log(0.9)
        )
        outside = atoms + (atoms - atoms.mean(0)) / 9
        return jnp.exp(log_weight).mean(), jnp.isfinite(family.log_prior(outside)).mean()

    weight, reached = quickly(stretched, case.family, case.data)
    np.testing.assert_allclose(weight, reached, atol=0.02)
