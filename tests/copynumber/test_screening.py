"""Data that would mislead the caller."""

import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.copynumber.screening import has_uneven_depths
from numpyro_betagos.copynumber.validation import validate
from tests.copynumber.profiles import call, use_sampler


def counts(bias=0.0, centromeres=False, gained=False):
    """Reads in 100 bins on each of 12 chromosomes."""
    rng = np.random.default_rng(0)
    place = np.tile(np.arange(100), 12)
    gc = np.convolve(rng.normal(size=1207), np.ones(8) / np.sqrt(8), "valid")
    mean = 2000 * np.exp(bias * gc) * np.where(centromeres & (abs(place - 40) < 2), 0.1, 1)
    mean[:350] *= 1.5 if gained else 1
    table = pd.DataFrame({"chrom": np.repeat(np.arange(1, 13), 100), "pos": place + 1})
    return table.assign(depth=rng.poisson(mean))


@pytest.mark.parametrize(
    ("features", "is_uneven"),
    [({}, False), ({"gained": True}, False), ({"bias": 0.1}, True), ({"centromeres": True}, True)],
)
def test_raw_counts_are_judged_by_their_biases(features, is_uneven):
    assert has_uneven_depths(validate(counts(**features)).table) == is_uneven


def test_biased_counts_are_poor(monkeypatch):
    use_sampler(monkeypatch)
    quality = call(counts(centromeres=True)).quality.iloc[0]
    assert quality["quality"] == "poor"
    assert "artefacts" in quality["reason"]
