"""What is known of the rows that are forecast."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.segmenting.ahead import rows_ahead
from numpyro_betagos.segmenting.data import checked_series

X = pd.DataFrame({"price": [1.0, 2, 3], "rain": [7.0, 8, 9]})
SERIES = checked_series([1, 0, 4], None, None, [4, 5, 8], X)


def test_by_default_the_covariates_stay_and_the_trials_are_usual():
    rows = rows_ahead(SERIES, 2, None, None, None)
    assert (rows.covariates.tolist(), rows.size.tolist()) == ([[3, 9]] * 2, [[6]] * 2)
    assert rows.time.tolist() == rows.age.tolist() == [3, 4]
    assert np.isnan(rows.y).all()


def test_labelled_covariates_go_by_name():
    row = pd.Series({"rain": 5.0, "price": 4.0})
    for given in (row, row.to_frame().T):
        assert rows_ahead(SERIES, 1, None, None, given).covariates.tolist() == [[4, 5]]
    with pytest.raises(ValueError, match=r"lack the columns \['price'\]"):
        rows_ahead(SERIES, 1, None, None, row.rename({"price": "cost"}).to_frame().T)


@pytest.mark.parametrize("trials", [0, -1, 2.5, np.nan, np.inf, [3, 4, 5], "many"])
def test_bad_trials_are_refused(trials):
    with pytest.raises(ValueError, match="trials"):
        rows_ahead(SERIES, 2, None, trials, None)
