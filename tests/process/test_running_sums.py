import jax.numpy as jnp
import numpy as np
import pytest

from numpyro_betagos.process.running_sums import least_after, running_sum


@pytest.mark.parametrize("size", [7, 3000])
def test_both_forms_agree_with_numpy(size):
    values = np.random.default_rng(0).integers(-9, 9, size)
    forward, backward = values.cumsum(), values[::-1].cumsum()[::-1]
    for reverse, expected in [(False, forward), (True, backward)]:
        np.testing.assert_array_equal(running_sum(jnp.asarray(values), reverse), expected)
        exclusive = running_sum(jnp.asarray(values), reverse, exclusive=True)
        np.testing.assert_array_equal(exclusive, expected - values)
    least = [values[i + 1 :].min(initial=5) for i in range(size)]
    np.testing.assert_array_equal(least_after(jnp.asarray(values), 5), least)


def test_small_terms_are_not_lost_in_a_large_float32_sum():
    values = jnp.full(100_000, 1e-7).at[0].set(14.0)
    assert running_sum(values)[-1] == pytest.approx(14.01, abs=1e-5)
