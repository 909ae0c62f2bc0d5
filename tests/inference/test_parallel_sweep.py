"""The kernel with ``sweep="parallel"``. `benchmarks.device` compares it with enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import NUTS

from benchmarks.steps import counted
from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process
from tests.inference.running import quickly


def three_paths(y):
    """Between them, these processes make every move."""
    n, base = len(y), dist.Normal(0.0, 3.0)
    stay = numpyro.sample("stay", dist.Uniform(0.9, 0.99))
    first = sample_process("first", BetaGOS(0.5, 1.0, n, innovation=1e-4, persistence=stay), base)
    second = sample_process("second", BetaGOS(5.0, 1.0, n), base, max_clusters=8)
    third = sample_process("third", BetaGOS.long_memory(n), base, max_clusters=8)
    numpyro.sample("a", dist.Normal(first, 0.3), obs=y)
    numpyro.sample("b", dist.Laplace(second, 0.3), obs=y)
    numpyro.sample("c", dist.Normal(third[1:] + 0.1 * (y - third)[:-1], 0.3), obs=y[1:])


@pytest.mark.slow
def test_no_loop_visits_the_observations_on_an_accelerator():
    """Such a loop takes at least three steps for each."""
    n, kernel = 30_000, BetaGOSGibbs(NUTS(three_paths, max_tree_depth=2), sweep="parallel")
    y = jnp.asarray(np.random.default_rng(0).normal(0.0, 0.3, n)).at[::1000].add(3.0)
    shapes = jax.eval_shape(lambda key: kernel.init(key, 0, None, (y,)), jax.random.key(0))
    # All zeros is a valid state but for these: one cluster, with an atom of zero.
    state = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    state.z["stay"] = jnp.float32(0.95)

    def advance(state, _):
        state, steps = counted(kernel.sample)(state, (y,))
        return state, (state.num_passes, steps)

    # From one cluster, the first sweep often moves nothing.
    _, (passes, steps) = quickly(lambda state: jax.lax.scan(advance, state, length=2), state)
    assert kernel.paths == {"first": "collapsed", "second": "table", "third": "neighbour"}
    assert passes.max() > 1
    assert steps.max() < 3 * n


def test_an_unknown_sweep_is_refused():
    with pytest.raises(ValueError, match=r"sweep is one of .*'parallel'.*not 'gpu'"):
        BetaGOSGibbs(NUTS(three_paths), sweep="gpu")
