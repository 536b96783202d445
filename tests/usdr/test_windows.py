import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxad import DataWarning, InputError, usdr


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 6), st.integers(1, 30), st.integers(0, 500))
def test_subsets_are_even_circular_runs(per_sample, more_members, more_samples):
    members = per_sample + more_members
    subsets = usdr.circular_subsets(members + more_samples, members, per_sample)
    masks = np.array([subsets.mask(member) for member in range(members)])
    assert (masks.sum(0) == per_sample).all()
    assert np.ptp(masks.sum(1)) <= 1
    assert ((masks != np.roll(masks, 1, axis=1)).sum(1) == 2).all()


@pytest.mark.parametrize("samples", [4, 5, 15, 199, 599])
def test_the_window_shrinks_for_few_samples(samples):
    with pytest.warns(DataWarning, match="shrunk"):
        subsets = usdr.subsets_for_window(samples)
    sizes = [len(subsets.rows(member)) for member in range(subsets.members)]
    assert 2 <= min(sizes) <= max(sizes) <= samples / 2


def test_three_samples_are_too_few():
    with pytest.raises(InputError, match="at least 4"):
        usdr.subsets_for_window(3)
