"""Which models are taken for a conjugate family, and whether its statistics are the model's."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from numpyro_betagos import BetaGOS, NormalInverseGamma, sample_process
from numpyro_betagos.inference.paths.conditional import Conditional
from tests.inference.running import quickly
from tests.inference.test_structure import inspected, path_of

N, RNG = 4, np.random.default_rng(0)
Y, X, COUNT = RNG.normal(size=(N, 2)), RNG.normal(size=(N, 2)), np.array([0, 3, 1, 2])
GAP = np.where([True, False, True, True], Y[:, 0], np.nan)
PAIR, GAMMA, BETA = dist.Normal(0.5, 2.0).expand([2]).to_event(1), dist.Gamma(2.0), dist.Beta(2, 3)
CORRELATED = dist.MultivariateNormal(jnp.ones(2), np.array([[1.0, 0.6], [0.6, 2.0]]))
BOTH, SHARES = NormalInverseGamma(0.5, 0.2, 3.0, 2.0), dist.Dirichlet(jnp.array([1.0, 2, 3, 1]))


LINES = NormalInverseGamma.regression([0.5, -1.0], [0.2, 2.0], 3.0, 2.0)
DESIGN = RNG.normal(size=(N, 16))


def spread(atom):
    return jnp.sqrt(atom[..., -1])


def either(*parts):
    mixing = dist.Categorical(jnp.array([0.3, 0.7]))
    return dist.MixtureGeneral(mixing, list(parts), support=parts[-1].support)


# A base, a likelihood of the atoms and a positive parameter, the data, and the family.
CONJUGATE = {
    "panel": (PAIR, lambda a, s: dist.Normal(s * a, 0.5), Y, "Normal"),
    "switching": (PAIR, lambda a, s: dist.Normal((a * X).sum(-1) + s, s), GAP, "Regression"),
    "correlated base": (CORRELATED, lambda a, s: dist.Normal(a, s), Y, "Regression"),
    "correlated noise": (
        PAIR,
        lambda a, s: dist.MultivariateNormal(a * X, s * np.array([[0.6, 0.3], [0.3, 0.8]])),
        Y,
        "Regression",
    ),
    "own variance": (
        BOTH,
        lambda a, s: dist.Normal(a[..., 0] + s, s * spread(a)),
        GAP,
        "Regression",
    ),
    "replicates": (
        BOTH,
        lambda a, s: dist.Normal(a[..., :1] * X, a[..., 1:] ** 0.5),
        Y,
        "Regression",
    ),
    "sixteen coefficients": (
        NormalInverseGamma.regression(np.linspace(-1, 1, 16), 0.5, 3.0, 2.0),
        lambda a, s: dist.Normal(jnp.vecdot(a[..., :-1], DESIGN), s * spread(a)),
        GAP,
        "Regression",
    ),
    "a regression for each column": (
        LINES.expand([2]).to_event(1),
        lambda a, s: dist.Normal(a[..., 0] + a[..., 1] * X, spread(a)),
        Y,
        "Columns",
    ),
    "a chance for each column": (
        dist.Beta(np.array([2.0, 0.7]), 3.0).to_event(1),
        lambda a, s: dist.Binomial(3, a),
        (Y > 0) * 2,
        "Columns",
    ),
    "mixed rates": (
        either(dist.Exponential(), GAMMA),
        lambda a, s: dist.Poisson(a * s),
        COUNT,
        "Mixture",
    ),
    "mixed coefficients": (
        either(PAIR, CORRELATED),
        lambda a, s: dist.Normal((a * X).sum(-1), s),
        GAP,
        "Mixture",
    ),
    "volatility": (
        dist.InverseGamma(3.0, 2.0),
        lambda a, s: dist.Normal(s, s * jnp.sqrt(a)),
        GAP,
        "GammaPoisson",
    ),
    "exposure": (GAMMA, lambda a, s: dist.Poisson(a * s * (COUNT + 0.5)), COUNT, "GammaPoisson"),
    "waiting": (dist.Exponential(), lambda a, s: dist.Exponential(a / s), GAP**2, "GammaPoisson"),
    "precision": (GAMMA, lambda a, s: dist.Gamma(s, 2 * a), Y[:, 0] ** 2, "GammaPoisson"),
    "two rates": (
        GAMMA.expand([2]).to_event(),
        lambda a, s: dist.Poisson(a),
        (Y > 0) * 3,
        "GammaPoisson",
    ),
    "binomial": (BETA, lambda a, s: dist.Binomial(3, a), COUNT, "DirichletCategorical"),
    "failures": (BETA, lambda a, s: dist.Geometric(a), COUNT, "DirichletCategorical"),
    "categorical": (SHARES, lambda a, s: dist.Categorical(a), COUNT, "DirichletCategorical"),
    "multinomial": (
        SHARES,
        lambda a, s: dist.Multinomial(3, a),
        np.eye(4) + 2 * np.eye(4)[COUNT],
        "DirichletCategorical",
    ),
}
LOOKALIKES = {
    "product of coefficients": (PAIR, lambda a, s: dist.Normal(a[..., 0] * a[..., 1]), GAP),
    "too many": (dist.Normal().expand([17]).to_event(1), lambda a, s: dist.Normal(a.sum(-1)), GAP),
    "variance as scale": (BOTH, lambda a, s: dist.Normal(a[..., 0], a[..., 1]), GAP),
    "extra noise": (BOTH, lambda a, s: dist.Normal(a[..., 0], jnp.sqrt(a[..., 1] + s)), GAP),
    "fixed noise in part": (
        BOTH,
        lambda a, s: dist.Normal(a[..., 0], jnp.where(COUNT > 0, spread(a), 1)),
        GAP,
    ),
    "variance in the mean": (BOTH, lambda a, s: dist.Normal(a.sum(-1), spread(a)), GAP),
    "swapped": (BOTH, lambda a, s: dist.Normal(a[..., 1], jnp.sqrt(a[..., 0] ** 2)), GAP),
    "one column's noise for all": (
        LINES.expand([2]).to_event(1),
        lambda a, s: dist.Normal(a[..., 0], spread(a)[..., :1]),
        Y,
    ),
    "tails from the atom": (PAIR, lambda a, s: dist.StudentT(3 + a[..., 1] ** 2, a[..., 0]), GAP),
    "unlike parts": (either(GAMMA, dist.Normal()), lambda a, s: dist.Normal(a), GAP),
    "a point among coefficients": (
        either(dist.Delta(jnp.zeros(2), event_dim=1), PAIR),
        lambda a, s: dist.Normal((a * X).sum(-1)),
        GAP,
    ),
    "volatility as scale": (dist.InverseGamma(3.0), lambda a, s: dist.Normal(0, a), GAP),
    "background": (GAMMA, lambda a, s: dist.Poisson(a + 1e-6), COUNT),
    "power": (GAMMA, lambda a, s: dist.Poisson(a**1.01), COUNT),
    "floor": (GAMMA, lambda a, s: dist.Poisson(jnp.maximum(a, 1e-6)), COUNT),
    "ceiling": (GAMMA, lambda a, s: dist.Bernoulli(a), COUNT > 0),
    "step": (GAMMA, lambda a, s: dist.Poisson(jnp.where(a > 1e3, 2 * a, a)), COUNT),
    "summed rates": (GAMMA.expand([2]).to_event(), lambda a, s: dist.Poisson(a.sum(-1)), COUNT),
    "thinned": (BETA, lambda a, s: dist.Binomial(3, 0.9 * a), COUNT),
    "rate below one": (BETA, lambda a, s: dist.Poisson(a), COUNT),
    "merged categories": (
        SHARES,
        lambda a, s: dist.Categorical(a @ np.kron(np.eye(2), [[1], [1]])),
        COUNT % 2,
    ),
    "one category": (SHARES, lambda a, s: dist.Bernoulli(a[..., 0]), COUNT > 0),
}


def model_of(base, likelihood, y, lengths=None):
    def model():
        s = numpyro.sample("s", dist.LogNormal())
        fn = likelihood(sample_process("mu", BetaGOS(2.0, 1.0, N), base, lengths=lengths), s)
        numpyro.sample(
            "y", fn.mask(~np.isnan(y)) if np.isnan(y).any() else fn, obs=np.nan_to_num(y)
        )

    return model


@pytest.mark.slow
@pytest.mark.parametrize("name", CONJUGATE)
def test_a_family_has_the_model_s_own_likelihood_and_base_in_a_padded_batch(name):
    base, likelihood, y, expected = CONJUGATE[name]
    lengths = np.array([4, 3])
    last = np.minimum(np.arange(N), lengths[:, None] - 1)

    def changes(given):
        family, data, as_atoms = given.conjugate()
        assert type(family).__name__ == expected
        keys = jax.random.split(jax.random.key(0), (2, 2))

        def fit(keys):
            atoms = jax.vmap(type(family).draw)(family, keys, data)[np.arange(2)[:, None], last]
            mu = as_atoms(atoms).reshape(given.values["mu"].shape)
            own = jax.vmap(type(family).log_likelihood)(family, data, atoms)
            theirs = sum(map(jnp.sum, given.likelihood_terms({"mu": mu}).values()))
            priors = jax.vmap(type(family).log_prior)(family, atoms), base.log_prob(mu)
            return jnp.array([[own.sum(), priors[0].sum()], [theirs, priors[1].sum()]])

        return jnp.diff(jax.vmap(fit)(keys), axis=0)[0]

    found, right = quickly(*inspected(model_of(base, likelihood, y, lengths), changes))
    # A mixture gives no density, and that of variances is of their reciprocals.
    own = slice(1 if expected == "Mixture" or name == "volatility" else 2)
    np.testing.assert_allclose(found[own], right[own], rtol=1e-3, atol=1e-3)


HEAVY = {
    "masked": (dist.Normal(), lambda a, s: dist.StudentT(1 + s, a, s), GAP),
    "Cauchy replicates": (BOTH, lambda a, s: dist.Cauchy(a[..., :1], spread(a)[..., None]), Y),
    "vectors": (PAIR, lambda a, s: dist.MultivariateStudentT(3.0, a, np.tri(2) * s), Y),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HEAVY)
def test_the_weights_of_heavy_tails_give_the_model_s_gradient_on_average(name):
    """That is Fisher's identity, which holds only if they are drawn from their conditional."""

    def gradients(given):
        mu = given.values["mu"]

        def weighted(key):
            drawn = Conditional(given.density, given.values, given.process, key=key)
            assert drawn.proof.name == "collapsed"
            return jax.grad(lambda at: drawn.shares(at).sum())(mu)

        true = jax.grad(lambda at: given.likelihood_terms({"mu": at})["y"].sum())(mu)
        return jax.vmap(weighted)(jax.random.split(jax.random.key(0), 20_000)), true

    drawn, true = map(np.asarray, quickly(*inspected(model_of(*HEAVY[name]), gradients)))
    assert (np.abs(drawn.mean(0) - true) <= 4 * drawn.std(0) / len(drawn) ** 0.5).all()


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.filterwarnings("ignore:Out-of-support")
def test_a_lookalike_takes_the_table_path(name):
    with numpyro.validation_enabled(False):
        assert path_of(model_of(*LOOKALIKES[name])).name == "table"
