import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from numpyro_betagos.posterior.summaries.partition import point_partition


def all_partitions(length):
    found = [[0]]
    for _ in range(length - 1):
        found = [[*ids, k] for ids in found for k in range(max(ids) + 2)]
    return np.array(found)


def expected_loss(partitions, draws, loss):
    """Straight from the definitions, through n x n arrays."""
    ours = (partitions[:, :, None] == partitions[:, None, :])[:, None]
    theirs = (draws[:, :, None] == draws[:, None, :])[None]
    if loss == "binder":
        return (ours != theirs).sum(axis=(2, 3)).mean(axis=1)
    ratio = ours.sum(axis=3) * theirs.sum(axis=3) / (ours & theirs).sum(axis=3) ** 2
    return np.log(ratio).mean(axis=(1, 2))


def noisy_draws(rng, truth, count, noise):
    wrong = rng.random((count, len(truth))) < noise
    return np.where(wrong, rng.integers(truth.max() + 2, size=wrong.shape), truth)


@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_finds_the_optimum_over_all_partitions(loss):
    everything = all_partitions(7)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        draws = noisy_draws(rng, rng.integers(3, size=7), 12, rng.uniform(0.2, 0.7))
        allowed = everything[everything.max(axis=1) < max(len(set(row)) for row in draws)]
        found = expected_loss(point_partition(draws, loss)[None], draws, loss)
        assert found == pytest.approx(expected_loss(allowed, draws, loss).min()), seed


@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_recovers_a_partition_that_no_draw_holds(loss):
    truth = np.repeat(np.arange(4), 50)
    draws = noisy_draws(np.random.default_rng(0), truth, 100, 0.15)
    np.testing.assert_array_equal(point_partition(draws, loss), truth)


def test_merges_blocks_that_single_moves_cannot_join():
    # Every draw cuts the first cluster in two, each in its own way.
    rng = np.random.default_rng(0)
    blocks = np.c_[rng.random((60, 10)) < 0.2, np.full((60, 4), 2)]
    blocks = blocks[blocks[:, :10].any(axis=1)]
    expected = np.repeat([0, 1], [100, 40])
    np.testing.assert_array_equal(point_partition(np.repeat(blocks, 10, axis=1)), expected)


@given(
    arrays(int, st.tuples(st.integers(1, 6), st.integers(1, 12)), elements=st.integers(0, 4)),
    st.sampled_from(["vi", "binder"]),
)
def test_beats_every_draw_and_ignores_their_numbering(draws, loss):
    found = point_partition(draws, loss)
    assert expected_loss(found[None], draws, loss) <= expected_loss(draws, draws, loss).min() + 1e-9
    rng = np.random.default_rng(0)
    renumbered = np.array([rng.permutation(9)[row] for row in draws])
    np.testing.assert_array_equal(point_partition(renumbered, loss), found)


def test_unknown_loss():
    with pytest.raises(ValueError, match="'vi' or 'binder'"):
        point_partition(np.zeros((2, 2), int), "rand")
