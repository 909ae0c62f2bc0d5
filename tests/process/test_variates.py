import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from numpyro_betagos.process.variates import log_gamma


@pytest.mark.parametrize("layout", [(1, 100_000), (200, 500)], ids=["long", "short"])
@pytest.mark.parametrize("shape", [0.02, 0.5, 1.0, 3.0, 1e6])
def test_log_gamma_has_the_right_law(shape, layout):
    keys = jax.random.split(jax.random.key(0), layout[0])
    draws = draw(keys, jnp.full(layout, shape))
    assert stats.kstest(np.asarray(draws, float).ravel(), stats.loggamma(shape).cdf)[0] < 0.006


def test_illegal_shapes_give_nan_and_do_not_hang():
    draws = log_gamma(jax.random.key(0), jnp.array([0.0, -1.0, jnp.nan, jnp.inf, 1e-6]))
    assert np.isfinite(draws).tolist() == [False, False, False, False, True]


draw = jax.jit(jax.vmap(log_gamma))
