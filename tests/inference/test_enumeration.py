"""Discrete sites that are marked for enumeration, against brute force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer import NUTS
from scipy import stats

from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process
from tests.inference.exact import assert_matches, partition_priors, posterior, product, quantiles
from tests.inference.running import draw, on_two_devices, run

MARK = {"enumerate": "parallel"}
Y, ATOMS = np.array([-0.9, -0.4, 2.3, 0.2]), quantiles(stats.norm())
PRIOR, PRIORS = BetaGOS(2.0, 1.0, 4), partition_priors(4, 2.0, 1.0)
FLAGS = np.array(list(itertools.product([0, 1], repeat=4)))


def weighted(chances):
    return {ids: prior * chances for ids, prior in PRIORS.items()}


def outliers():
    tau = numpyro.sample("tau", dist.Uniform(0.2, 1.0))
    mu = sample_process("mu", PRIOR, dist.Normal())
    with numpyro.plate("t", 4):
        flag = numpyro.sample("flag", dist.Bernoulli(0.2), infer=MARK)
        numpyro.sample("y", dist.Normal(mu, jnp.where(flag, 2.0, tau)), obs=Y)


def assert_outliers(draws):
    tau, row = product(quantiles(stats.uniform(0.2, 0.8), 20), np.arange(16))
    table = stats.norm.logpdf(Y[:, None], ATOMS, np.where(FLAGS[row], 2.0, tau[:, None])[..., None])
    exact = posterior(weighted(stats.bernoulli.pmf(FLAGS[row], 0.2).prod(1)), table, ATOMS)
    assert_matches(draws, exact, tau=tau, flag=FLAGS[row])


@pytest.mark.slow
def test_a_flag_for_each_observation_under_parallel_chains():
    script = """
        kernel = BetaGOSGibbs(NUTS(outliers))
        mcmc = numpyro.infer.MCMC(
            kernel, num_warmup=300, num_samples=6_000, num_chains=2, progress_bar=False
        )
        mcmc.run(jax.random.key(0))
        assert mcmc.chain_method == "parallel"
        assert not np.array_equal(*mcmc.get_samples(group_by_chain=True)["tau"])
        assert_outliers(jax.tree.map(np.asarray, mcmc.get_samples()))
    """
    on_two_devices(__file__, script)


@pytest.mark.slow
def test_a_global_choice_of_prior_and_base_above_local_flags():
    def model():
        wide = numpyro.sample("wide", dist.DiscreteUniform(1, 3), infer=MARK)
        mu = sample_process("mu", BetaGOS(1.0 * wide, 1.0, 4), dist.Normal(0.0, 0.5 * wide))
        with numpyro.plate("t", 4):
            flag = numpyro.sample("flag", dist.Bernoulli(wide / 5), infer=MARK)
            numpyro.sample("y", dist.Normal(mu + flag, 0.7), obs=Y)

    wide, row = product(np.arange(1, 4), np.arange(16))
    chances = stats.bernoulli.pmf(FLAGS[row], wide[:, None] / 5).prod(1)
    priors = {ids: p * chances for ids, p in partition_priors(4, wide[:, None], 1.0).items()}
    atoms = 0.5 * wide[:, None] * ATOMS
    table = stats.norm.logpdf(Y[:, None], atoms[:, None] + FLAGS[row][..., None], 0.7)
    draws = run(BetaGOSGibbs(NUTS(model)))
    assert_matches(draws, posterior(priors, table, atoms), wide=wide, flag=FLAGS[row])


@pytest.mark.slow
def test_a_hidden_chain_in_a_scan():
    def model():
        def transition(last, _):
            chance = jnp.where(last, 0.8, 0.3)
            return (numpyro.sample("state", dist.Bernoulli(chance), infer=MARK),) * 2

        _, state = scan(transition, jnp.int32(0), None, length=4)
        mu = sample_process("mu", PRIOR, dist.Normal())
        numpyro.sample("y", dist.Normal(mu + state, 0.7), obs=Y)

    last = np.column_stack([np.zeros(16), FLAGS[:, :-1]])
    chances = stats.bernoulli.pmf(FLAGS, np.where(last, 0.8, 0.3)).prod(1)
    table = stats.norm.logpdf(Y[:, None], ATOMS + FLAGS[..., None], 0.7)
    assert_matches(
        draw(model, "collapsed"), posterior(weighted(chances), table, ATOMS), state=FLAGS
    )


@pytest.mark.parametrize(
    ("fn", "infer", "message"),
    [(dist.Bernoulli(0.5), {}, "only if they are marked"), (dist.Poisson(1.0), MARK, "be listed")],
)
def test_other_discrete_sites_are_refused(fn, infer, message):
    def model():
        numpyro.sample("k", fn, infer=infer)
        sample_process("mu", PRIOR, dist.Normal())

    with pytest.raises(ValueError, match=message):
        BetaGOSGibbs(NUTS(model)).init(jax.random.key(0), 0)
