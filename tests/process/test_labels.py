import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos import cluster_ids, labels_from_clusters
from numpyro_betagos.process.labels import link_counts
from tests import enumeration as exact

label_vectors = st.tuples(st.just(0), *(st.integers(-1, j) for j in range(1, 12)))


@given(label_vectors)
def test_counts_and_clusters_match_a_step_by_step_walk(labels):
    np.testing.assert_array_equal(link_counts(jnp.array(labels)), exact.counts(labels))
    assert tuple(cluster_ids(labels).tolist()) == exact.partition(labels)


@given(st.lists(st.integers(-3, 3), min_size=12, max_size=12))
def test_labels_from_clusters_give_the_same_partition(ids):
    found = np.asarray(cluster_ids(labels_from_clusters(ids)))
    np.testing.assert_array_equal(np.equal.outer(found, found), np.equal.outer(ids, ids))


def test_leading_axes_are_batches():
    labels = exact.all_labels(4).reshape(2, 12, 4)
    expected = [[exact.partition(c) for c in rows] for rows in labels]
    np.testing.assert_array_equal(cluster_ids(labels), expected)
    np.testing.assert_array_equal(cluster_ids(labels_from_clusters(expected)), expected)


def test_impossible_labels_never_give_a_partition():
    with pytest.raises(ValueError, match="Position 1 cannot have the label 2"):
        cluster_ids([0, 2, 1])
    assert jax.jit(cluster_ids)(jnp.array([0, 2, 1])).tolist() == [-1, -1, -1]
    with pytest.raises(ValueError, match="n >= 1"):
        cluster_ids([])
