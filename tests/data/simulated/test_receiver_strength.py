"""The strength of the simulated receiver's faults."""

import numpy as np
import pytest

from jaxad.core.errors import InputError
from jaxad.data.simulated_receiver import simulate_days


def days(strength, count=6):
    return list(simulate_days(0, [True] * count, strength=strength))


def test_full_strength_gives_the_days_from_before_there_were_strengths():
    found = [(len(day.frames), day.frames.mean(dtype=float), day.masks.sum()) for day in days(1, 2)]
    expected = [(102, 408.912928285552, 5680), (108, 419.5578982583535, 4752)]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_local_fault_shrinks_in_proportion_and_the_rest_of_the_day_stays():
    compared = 0
    for full, weak, none in zip(days(1), days(0.25), days(0), strict=True):
        for name in ("times", "faults", "masks"):
            assert (getattr(none, name) == getattr(full, name)[: len(none.times)]).all()
        middle = np.flatnonzero(full.phases == "middle")
        change = full.frames[middle] - none.frames[middle]
        np.testing.assert_allclose(weak.frames[middle] - none.frames[middle], change / 4, atol=1e-3)
        assert (change.any((1, 2)) == (full.faults[middle] != "")).all()
        compared += change.any((1, 2)).sum()
    assert compared > 20


@pytest.mark.parametrize(("strength", "expected"), [(1, -0.7), (0.5, 0.15), (0, 1)])
def test_a_wrong_way_trend_turns_into_the_right_one(strength, expected):
    shares = []
    for day in days(strength, 30):
        rates = np.diff(np.median(day.frames, (1, 2))) / np.diff(day.times).astype(float)
        for phase in ("start", "end"):
            usual, wrong = (
                rates[(day.phases[1:] == phase) & (day.faults[1:] == kind)]
                for kind in ("", "wrong-way trend")
            )
            shares += list(wrong / np.median(usual))
        assert day.frames[-2].mean() > 280  # it does not idle at the salt's 270 degrees
    assert np.median(shares) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("strength", [-0.1, 2, np.nan])
def test_a_strength_outside_its_range_is_refused(strength):
    with pytest.raises(InputError, match="from 0 to 1"):
        days(strength)
