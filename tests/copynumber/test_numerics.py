import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from numpyro_betagos.copynumber.numerics import integrals, normal_pdf, student_pdf


def test_the_densities_are_those_of_scipy():
    x, df = np.linspace(-9, 9, 19), np.array([[2.0], [4.0], [100.0]])
    np.testing.assert_allclose(normal_pdf(x, 0.7), stats.norm.pdf(x, scale=0.7))
    np.testing.assert_allclose(student_pdf(x, 0.7, df), stats.t.pdf(x, df, scale=0.7))


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 4), st.integers(-5, 5)), min_size=1))
def test_an_integral_is_the_sum_over_bases(steps):
    gap, length, height = np.array(steps).T
    end = np.cumsum(gap + length)
    bases = np.repeat(np.ravel([0 * height, height], "F"), np.ravel([gap, length], "F"))
    low = np.arange(end[-1] + 2)
    expected = [bases[k : k + 3].sum() for k in low]
    np.testing.assert_allclose(
        integrals(end - length, end, height, low, low + 3), expected, atol=1e-9
    )
