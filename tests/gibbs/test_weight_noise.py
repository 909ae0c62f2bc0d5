"""Beta weights as a function of their parameters and of noise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from numpyro_betagos.gibbs.moves.weight_noise import WeightNoise
from numpyro_betagos.process.labels import LinkCounts

ONES = jnp.ones(400_000)


@jax.jit
def carried(old, new, stops, passes):
    counts = LinkCounts(stops * ONES, passes * ONES)
    noise = WeightNoise.draw(jax.random.key(0), *(old[:, None] * ONES), counts)
    (_, before), (weights, after) = (
        noise.weights(*shapes[:, None] * ONES) for shapes in (old, new)
    )
    return jnp.exp(weights.log_stop), jnp.exp(after - before)


@pytest.mark.parametrize(
    ("old", "new"), [((4, 2), (0.2, 0.3)), ((1.5, 1), (1, 0.4)), ((3e5, 2), (1e5, 1))]
)
def test_weighted_by_the_noise_s_density_the_carried_weights_have_the_new_law(old, new):
    stop, weight = map(np.float64, carried(np.float32(old), np.float32(new), 0, 0))
    # Smaller shapes rule some noise out, which makes its density NaN and rejects the move.
    stop, weight = np.nan_to_num(stop), np.nan_to_num(weight)
    assert weight.mean() == pytest.approx(1, abs=5e-4)
    deciles = stats.beta(*new[::-1]).ppf(np.linspace(0, 1, 11))
    np.testing.assert_allclose(
        np.histogram(stop, deciles, weights=weight)[0] / len(stop), 0.1, 0.02
    )


def test_unmoved_they_have_their_law_given_the_labels():
    stop, _ = carried(*2 * [np.float32([0.5, 2])], 3, 1)
    assert stats.kstest(stop, stats.beta(5, 1.5).cdf).pvalue > 1e-3
