"""The parallel search for where walks stop, against walking one step at a time."""

import jax
import numpy as np
import pytest

from numpyro_betagos.process.walk import walk_back


def stop_of(j, hazard, budget):
    beyond = np.flatnonzero(np.cumsum(hazard[:j][::-1]) > budget)
    return j - 1 - beyond[0] if beyond.size else -1


# The search takes a shortcut if every walk passes fewer than 32 positions.
@pytest.mark.parametrize("longest", [0, 30, 31, 32, 33, 1500])
@pytest.mark.parametrize("start", [0, 400])
def test_one_long_walk_among_short_ones(start, longest):
    rng = np.random.default_rng(0)
    hazard, budget = rng.integers(2, 8, 2000) / 2, rng.integers(0, 4, 2000) + 0.25
    hazard[start : start + longest] = 0
    budget[start : start + longest + 4] = 0.25
    found = jax.jit(walk_back)(hazard, np.exp(-budget))
    assert found.tolist() == [stop_of(j, hazard, budget[j]) for j in range(2000)]
