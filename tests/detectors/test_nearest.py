import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from jaxad.detectors import nearest
from jaxad.model.portable import serialize


def rows(count, features, seed):
    return np.random.default_rng(seed).normal(size=(count, features)).astype(np.float32)


def assert_are_nearest(found, distances):
    assert all(len(set(positions)) == len(positions) for positions in found.tolist())
    expected = np.sort(distances)[:, : found.shape[1]]
    np.testing.assert_allclose(np.take_along_axis(distances, found, 1), expected, rtol=3e-5)


@pytest.mark.parametrize(
    ("references", "features", "count"),
    [(300, 5, 7), (9001, 3, 20), (2101, 2, 1), (2500, 37, 4), (2500, 2, 40)],
)
def test_manhattan_search_agrees_with_scipy(references, features, count):
    reference, wanted = rows(references, features, 0), rows(150, features, 1)
    reference[-30:] = wanted[0] + 1e-4 * rows(30, features, 2)  # all in a few bundles, at the end
    reference[:30], wanted[1] = wanted[2], 300
    found = np.asarray(nearest.by_manhattan(reference, count, wanted))
    assert_are_nearest(found, cdist(wanted, reference, "cityblock"))


def test_euclidean_search_agrees_with_scipy_and_passes_over_padding():
    reference, wanted = 100 + rows(3001, 6, 0), 100 + rows(70, 6, 1)
    is_real = np.arange(len(reference)) % 3 > 0
    found = np.asarray(nearest.by_euclid(reference, 3, wanted, is_real))
    assert_are_nearest(found, np.where(is_real, cdist(wanted, reference), np.inf))


def test_ties_are_broken_alike_in_any_batch_and_in_an_export():
    reference, wanted = rows(3000, 3, 0).round(), rows(70, 3, 1).round()
    wanted[5] = np.nan
    search = jax.jit(lambda x: nearest.by_manhattan(reference, 5, x))
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("rows, 3"), np.float32)
    exported = jax.export.deserialize(serialize(jax.export.export(search)(shape)))
    np.testing.assert_array_equal(exported.call(wanted), search(wanted))
    np.testing.assert_array_equal(search(wanted[69]), search(wanted)[69])


def test_an_accelerator_searches_for_as_many_rows_as_its_memory_holds(set_free):
    assert nearest.rows_at_once(16384) == 64
    set_free(16 * 2**30)
    assert nearest.rows_at_once(16384) * 16384 * 4 == 4 * 2**30
