"""The parallel form at lengths that cannot be enumerated, against the serial one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.steps import counted
from numpyro_betagos import BetaGOS
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.links import Links
from numpyro_betagos.gibbs.moves.menu_sweep import deal_with_spares, menu_sweep
from numpyro_betagos.process.forms import in_form
from numpyro_betagos.process.labels import follow_links
from tests.inference.running import quick_options, quickly

N = 2000


@pytest.mark.parametrize("is_coupled", [False, True])
def test_the_fixed_point_is_the_serial_sweep(is_coupled):
    def sweep(prior, bound):
        keys = jax.random.split(jax.random.key(0), 6)
        labels = prior.sample(keys[0])
        links = Links.of(prior, prior.sample_weights(keys[1], labels))
        menus = deal_with_spares(keys[2], follow_links(labels), 100)
        table = 0.5 * jax.random.normal(keys[3], (N, 8 if is_coupled else 1, 8))
        log_open = jax.random.normal(keys[4], (100,))
        return menus.slot, menu_sweep(keys[5], labels, links, menus, table, log_open, bound)

    compiled = jax.jit(sweep, compiler_options=quick_options())
    with jax.enable_x64(True):
        for alpha, innovation, persistence in [(np.arange(5.0, N + 5), 0, 0), (5.0, 0.02, 0.3)]:
            prior = BetaGOS(alpha, 1.0, N, innovation=innovation, persistence=persistence)
            for bound in (16.0, float(N)):
                with in_form("cpu"):
                    old, (labels, menus, _) = compiled(prior, bound)
                with in_form("parallel"):
                    _, (same_labels, same_menus, passes) = compiled(prior, bound)
                assert (menus.slot != old).sum() > 20
                assert passes > 2
                np.testing.assert_array_equal(same_menus.slot, menus.slot)
                np.testing.assert_array_equal(same_labels, labels)


def test_the_count_of_steps_sees_a_loop_over_observations():
    chain = jnp.maximum(jnp.arange(N) - 1, 0)
    with in_form("serial"):
        assert counted(follow_links)(chain)[1] > 2 * N
    assert counted(follow_links)(chain)[1] < 200


def test_no_loop_visits_the_observations_in_a_start_or_a_draw_from_the_prior():
    """Such a loop takes at least three steps for each."""
    n, prior = 40_000, BetaGOS(0.1, 1.0, 40_000, innovation=1e-4)

    def start(key):
        y = 2.0 * follow_links(prior.sample(key)) + 0.2 * jax.random.normal(key, (n,))
        model = normal_model.NormalModel(y, jnp.ones(n), prior, Normal(0.0, 5.0), 1.0, 0.01)
        return normal_model.init(key, model, max_clusters=32).tau

    tau, steps = quickly(counted(start), jax.random.key(0))
    assert tau == pytest.approx(0.2, abs=0.01)
    assert steps < 3 * n
