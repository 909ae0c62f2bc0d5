"""Reweighted draws of the exact pass have the posterior that the chains sample."""

import numpy as np
import pytest

from numpyro_betagos import segment
from numpyro_betagos.segmenting import draws

pytestmark = pytest.mark.slow

Y = np.random.default_rng(3).normal(np.repeat([0, 3, 0.6, 3.3], [30, 25, 20, 25]))


@pytest.mark.parametrize(("rows", "run_length"), [(slice(None), 22), (slice(26, 34), 3)])
def test_they_agree_where_leaving_is_rare_and_where_it_is_common(rows, run_length, monkeypatch):
    given = {"recurrence": True, "correlation": 0, "own_spread": False, "run_length": run_length}
    options = {"num_samples": 10_000, "num_chains": 1, "progress_bar": False, **given}
    monkeypatch.setattr(draws, "_PROPOSALS", 100_000)
    exact = segment(Y[rows], **options)
    monkeypatch.setattr(draws, "_MOST_REWEIGHTED", 0)
    chain = segment(Y[rows], **options)
    assert (exact.settings["exact"], chain.settings["exact"]) == (True, False)
    np.testing.assert_allclose(exact.coclustering(), chain.coclustering(), atol=0.04)
    novelty = [result._record.draws("novelty").mean() for result in (exact, chain)]
    assert novelty[0] == pytest.approx(novelty[1], abs=0.025)
