import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from numpyro_betagos.medians import running_median


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=60), st.integers(1, 150))
@example([1.0], 1)
@example([1.0, 2.0], 2)
def test_it_is_the_median_of_each_window_however_long_that_is(values, half):
    period = max(2 * len(values) - 2, 1)
    places = (np.arange(len(values))[:, None] + np.arange(-half, half + 1)) % period
    windows = np.array(values)[np.minimum(places, period - places)]
    assert np.array_equal(running_median(np.array(values), 2 * half + 1), np.median(windows, 1))
