"""The manual's NumPyro model, under the kernel, has the posterior of the caller's own chain."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import NUTS

from numpyro_betagos import BetaGOSGibbs
from numpyro_betagos.copynumber.sampling.joined_chromosomes import Genome, join_chromosomes
from numpyro_betagos.process.loop_forms import in_form
from tests.agreement import disagreements
from tests.inference.running import quickly, run
from tests.test_docs import ROOT, examples

Y = np.array([[0.0, 0.1, 0.9, 0.6], [-0.7, -0.45, 0.05, np.nan]])
WEIGHT = np.array([[1.0, 2.0, 0.5, 1.5], [1.0, 0.7, 2.0, 1.0]])
SEEN, NOISE, DF = ~np.isnan(Y), 0.2, 5.0
GENOME = join_chromosomes(Y[SEEN], WEIGHT[SEEN], [4, 3], NOISE, DF, None)
# The real priors expect long runs and nearly empty states, among which the kernel mixes slowly.
MILD = {
    "SHARES": np.array([4.0, 2, 2, 2, 2, 2, 3, 2]),
    "SCATTERS": np.array([0.25]),
    "LOG_ODDS": np.zeros(1),
    "ENDS": np.array([[2.0, 2]] * 5 + [[6, 6]] * 3),
    "GOES_ON": np.array([[14.0, 10]] * 5 + [[2, 3]] * 3),
}


def manual():
    names = {}
    exec(examples(ROOT / "docs" / "copy-number-model.md")[0], names)
    return names


def with_constants(prior, names):
    return prior._replace(
        concentration=names["SHARES"],
        ends=names["ENDS"].T,
        goes_on=names["GOES_ON"].T,
        scatters=names["SCATTERS"],
        log_scatter_prior=names["LOG_ODDS"],
    )


def from_the_caller(key):
    model = GENOME.model._replace(states=with_constants(GENOME.model.states, MILD))
    genome = jax.tree.map(jnp.asarray, Genome(model))

    def step(state, key):
        state = genome.step(key, state, 7, 8)
        return state, state

    with in_form("cpu"):
        return jax.lax.scan(step, genome.init(key, 7, 8), jax.random.split(key, 6_000))[1]


def test_the_manual_has_the_callers_constants():
    names, prior = manual(), GENOME.model.states
    jax.tree.map(np.testing.assert_allclose, with_constants(prior, names), prior)
    np.testing.assert_allclose(names["SPREADS"], prior.reach + prior.width)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_the_kernel_and_the_caller_agree():
    (names := manual()).update(MILD)
    model = partial(names["profile"], Y, SEEN.sum(1), WEIGHT, NOISE, DF)
    inner = NUTS(handlers.condition(model, {"scatter": 0}), max_tree_depth=4)
    draws = run(BetaGOSGibbs(inner, fastest_path="general"), num_warmup=150, num_samples=3_000)
    own = quickly(from_the_caller, jax.random.key(0))
    mean = draws["mean"][:, SEEN]
    pairs = {
        "cuts": (np.diff(mean) != 0, np.diff(own.mean) != 0),
        "means": (mean, own.mean),
        "noise": (np.log(draws["variance"]) / 2, np.log(own.white.tau[:, :2])),
        "height": (np.log(draws["wave_height"]), own.wave.log_height),
        "length": (np.log(draws["wave_reach"]), own.wave.log_length),
        "ends": (np.log(draws["end"]), own.states.log_end),
        "shares": (draws["share"], np.exp(own.states.log_share)),
    }
    assert disagreements(pairs) == {}
