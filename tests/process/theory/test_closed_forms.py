"""The paper's closed forms and limits."""

from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import numpyro_betagos as bg
from numpyro_betagos import GOS, BetaGOS

N = 300


def binomial_moments(a, b, count):
    """E[comb(K - 1, m)] of the limit in Proposition 1 (b), for m from 0."""
    j = np.arange(1, count)
    return np.cumprod([1, *special.poch(a, j) / (special.poch(a + b, j) - special.poch(a, j))])


def test_short_memory_with_unit_beta_is_poisson():
    expected = stats.poisson(3).pmf(np.arange(-1, 25))
    prior = BetaGOS(3.0, 1.0, N)
    assert_allclose(bg.num_clusters_pmf(prior)[:26], expected, rtol=1e-8)
    assert_allclose(bg.num_clusters_limit(prior).distribution.pmf(range(26)), expected, rtol=1e-8)


@pytest.mark.parametrize(("a", "b"), [(3.0, 1.0), (2.0, 0.75), (10.0, 4.0)])
def test_short_memory_limit(a, b):
    prior, binomial = BetaGOS(a, b, N), binomial_moments(a, b, 100)
    limit = bg.num_clusters_limit(prior)
    assert limit.scaling == "1"
    assert_allclose(limit.mean, (a + b) / b)
    assert_allclose(limit.variance, bg.num_clusters_variance(prior), rtol=1e-5)
    for m in range(1, 5):
        falling = limit.distribution.expect(lambda k, m=m: special.perm(k - 1, m))
        assert_allclose(falling, factorial(m) * binomial[m])
    z = np.exp(-0.4)
    assert_allclose(bg.num_clusters_pgf(prior, z), z * binomial @ (z - 1) ** np.arange(100))


def test_persistence_thins_the_limits():
    prior = BetaGOS(3.0, 1.0, N, persistence=0.75)
    expected = stats.poisson(0.75).pmf(np.arange(-1, 15))
    assert_allclose(bg.num_clusters_pmf(prior)[:16], expected, rtol=1e-6)
    assert_allclose(bg.num_clusters_limit(prior).distribution.pmf(range(16)), expected, rtol=1e-6)
    limit = bg.num_clusters_limit(BetaGOS.long_memory(5, 2.0, persistence=0.75))
    assert limit[1:3] == limit.distribution.stats() == (0.5, 0.125)


def test_limit_with_small_beta_where_the_papers_series_diverges():
    prior = BetaGOS(0.05, 0.02, N)
    law = bg.num_clusters_limit(prior).distribution
    assert_allclose(law.pmf(range(N + 1)), bg.num_clusters_pmf(prior), atol=1e-9)


def test_dirichlet_process_follows_the_stirling_numbers():
    theta, pmf = 2.5, np.ones(1)
    for i in range(N):
        pmf = np.convolve(pmf, [i / (theta + i), theta / (theta + i)])
    prior = GOS.dirichlet_process(N, theta)
    assert_allclose(bg.num_clusters_pmf(prior), pmf, atol=1e-6)
    assert bg.num_clusters_limit(prior)[:3] == ("log(n)", pytest.approx(theta), 0)


def test_expected_weights_of_long_memory():
    # theta = 1 and beta = 2: the example of section 3.
    n, k = N - 1, np.arange(N - 1, 0, -1)
    expected = np.append(2, 2 * (k + 1)) / ((n + 1) * (n + 2))
    assert_allclose(bg.expected_pairing_weights(BetaGOS.long_memory(N, 1, 2)), expected, rtol=1e-5)


def test_long_memory_approaches_its_gamma_limit():
    limit = bg.num_clusters_limit(BetaGOS.long_memory(5, 2.0))
    assert limit[:3] == ("log(n)", 2, 2)
    # A moment is a polynomial in log(n), and the limit's moment is its leading coefficient.
    lengths = np.array([2_000, 8_000, 32_000, 128_000])
    third = [bg.num_clusters_moment(BetaGOS.long_memory(n, 2.0), 3) for n in lengths]
    assert_allclose(np.polyfit(np.log(lengths), third, 3)[0], limit.distribution.moment(3), 0.03)


@pytest.mark.parametrize(
    ("build", "scaling", "scale", "tolerance"),
    [
        (lambda n: BetaGOS.long_memory(n, 3.0, 2.5), "1", 1, 1e-4),
        (lambda n: BetaGOS.long_memory(n, 3.0, 0.25), "n**0.75", 128_000**0.75, 0.01),
        (lambda n: BetaGOS(3.0, 1.0, n, innovation=0.1), "n", 128_000, 1e-3),
        (lambda n: GOS(0.8, length=n), "1", 1, 1e-6),
        (lambda n: GOS(0.0, length=n), "1", 1, 1e-6),
        (lambda n: GOS(1.0, length=n), "n", 128_000, 1e-6),
        (lambda n: BetaGOS(3.0, 0.5, n, persistence=0.75), "1", 1, 1e-6),
        (
            lambda n: BetaGOS.long_memory(n, 3.0, 0.25, persistence=0.5),
            "n**0.75",
            128e3**0.75,
            0.01,
        ),
    ],
)
def test_limits_match_long_sequences(build, scaling, scale, tolerance):
    limit, prior = bg.num_clusters_limit(build(5)), build(128_000)
    first, second = (bg.num_clusters_moment(prior, order) / scale**order for order in (1, 2))
    assert limit.scaling == scaling
    assert_allclose([limit.mean, limit.variance], [first, second - first**2], tolerance, 1e-6)


def test_slowly_converging_limit():
    # With beta = 1.5 the error of a finite length falls as 1 / sqrt(n), which extrapolates away.
    near, far = (
        bg.num_clusters_moment(BetaGOS.long_memory(n, 2.0, 1.5), 2, central=True)
        for n in (32_000, 128_000)
    )
    limit = bg.num_clusters_limit(BetaGOS.long_memory(5, 2.0, 1.5))
    assert_allclose(limit.variance, 2 * far - near, rtol=1e-3)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: BetaGOS(np.array([1.0, 3.0, 2.0]), 1.0),
        lambda: BetaGOS(1.0, np.array([1.0, 3.0, 2.0])),
        lambda: BetaGOS(1.0, 1.0, innovation=np.array([0.1, 0.2, 0.3])),
        lambda: BetaGOS(1.0, 1.0, 1),
    ],
)
def test_no_limit_without_a_pattern(prior):
    with pytest.raises(ValueError, match="pattern"):
        bg.num_clusters_limit(prior())
