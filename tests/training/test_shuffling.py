import numpy as np
import pytest
import scipy

from jaxad.training.shuffling import shuffle


@pytest.mark.parametrize("count", [1, 2, 3, 64, 65, 127, 100_003])
def test_every_place_is_drawn_once(count):
    np.testing.assert_array_equal(np.sort(shuffle(np.arange(count), count, 7)), np.arange(count))


@pytest.mark.parametrize("count", [127, 1000, 1024])
def test_rows_that_follow_each_other_in_an_order_are_as_far_apart_as_any(count):
    orders = np.array([shuffle(np.arange(count), count, 5, epoch) for epoch in range(200)])
    gaps = np.bincount((np.diff(orders) % count).ravel(), minlength=count)[1:]
    assert gaps.max() < 3 * gaps.mean()
    in_first_half = (orders[:, : count // 2, None] == np.arange(20)).any(1).sum(0)
    assert scipy.stats.binomtest(in_first_half.min(), 200).pvalue > 1e-4
    correlations = np.corrcoef(orders)[np.triu_indices(200, 1)]
    assert correlations.std() < 1.2 / np.sqrt(count)
