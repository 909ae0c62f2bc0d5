"""The tools of the parallel form, and how a form is chosen."""

from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos import BetaGOS
from numpyro_betagos.process.labels import follow_links
from numpyro_betagos.process.loop_forms import by_form, form_on, in_form
from numpyro_betagos.process.parallel import fixed_point, grouped_order, prefix_scan
from tests import enumeration

SIZES, SEEDS = st.sampled_from([1, 16, 17, 1000]), st.integers(0, 2**16)


def compose(first, second):
    """Affine maps modulo a prime, which do not commute."""
    return first[0] * second[0] % 1009, (first[1] * second[0] + second[1]) % 1009


scan = jax.jit(lambda maps: prefix_scan(compose, maps))
clusters = jax.jit(follow_links)


@given(SIZES, SEEDS)
def test_a_prefix_scan_equals_a_loop(size, seed):
    maps = np.random.default_rng(seed).integers(1, 1009, (size, 2))
    np.testing.assert_array_equal(
        np.transpose(scan(tuple(maps.T))), list(accumulate(maps, compose))
    )


@pytest.mark.slow
@given(SIZES, SEEDS, st.sampled_from([0.01, 1.0, 50.0]))
def test_doubling_finds_the_clusters(size, seed, alpha):
    labels = BetaGOS(alpha, 1.0, size, innovation=0.002, persistence=0.4).sample(
        jax.random.key(seed)
    )
    with in_form("parallel"):
        assert tuple(clusters(labels).tolist()) == enumeration.partition(labels.tolist())


@pytest.mark.parametrize("count", [7, 2**30])
def test_groups_keep_their_order_also_when_one_code_would_overflow(count):
    group = np.random.default_rng(0).integers(count - 7, count, 100)
    np.testing.assert_array_equal(
        grouped_order(jnp.asarray(group), count), group.argsort(stable=True)
    )


def test_a_fixed_point_counts_its_passes_and_gives_up_on_a_cycle():
    result, passes = fixed_point(lambda x: jnp.roll(x, 1).at[0].set(0) + 1, jnp.zeros(5), 9)
    assert (result.tolist(), passes) == ([1, 2, 3, 4, 5], 6)
    assert fixed_point(jnp.negative, jnp.ones(1), 9)[1] == 9


def test_the_platform_picks_the_form_unless_one_is_forced():
    which = jax.jit(lambda x: by_form(x, serial=jnp.floor, parallel=jnp.ceil))
    for form, expected in {"auto": 0, "parallel": 1, "serial": 0}.items():
        with in_form(form):
            assert which(0.5) == expected
    for platform in ("cuda", "tpu"):
        text = which.trace(0.5).lower(lowering_platforms=(platform,)).as_text()
        assert ("ceil" in text, "floor" in text) == (True, False)
        assert (form_on(platform, "auto"), form_on(platform, "serial")) == ("parallel", "serial")
