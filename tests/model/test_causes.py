import numpy as np
import pytest

from jaxad.events.causes import MOVEMENTS, causes_of_samples, vote
from jaxad.kinds.views import Comparison


def movement(seen, places=None, **known):
    places = np.arange(len(seen)) if places is None else places
    votes = vote(Comparison(seen, np.zeros(len(seen)), **known), places)
    return MOVEMENTS[votes.argmax()] if votes.any() else None


def test_a_samples_causes_are_its_three_largest_shares_of_a_tenth_or_more(rng):
    parts, names = rng.random((500, 6)) ** 4, list("abcdef")
    for row, text, first in zip(parts, *causes_of_samples(parts, names), strict=True):
        ranked = sorted(zip(row / row.sum(), names, strict=True), reverse=True)[:3]
        assert text == "; ".join(f"{name} {share:.0%}" for share, name in ranked if share >= 0.1)
        assert first == ranked[0][1]


def test_a_column_with_no_part_is_never_named():
    parts = np.array([[0.0, 0, 0], [0, -1, -3], [0, -5, 2]])
    assert causes_of_samples(parts, list("abc"))[0].tolist() == ["", "c 75%; b 25%", "c 100%"]


@pytest.mark.parametrize(
    "shift, scale, expected",
    [(0, 1, None), (1.5, 1, "high"), (-6, 1, "low"), (0, 6, "erratic"), (0.1, 0, "frozen")],
)
def test_movements(rng, shift, scale, expected):
    seen = shift + scale * rng.normal(size=200)
    seen[::7] = np.nan
    assert movement(seen, spread=1.0, step=1.4, hold=15) == expected


def test_a_sensor_that_often_rests_is_not_frozen_after_a_spike():
    seen = np.append(np.full(4, 20.0), np.zeros(60))
    assert movement(seen, spread=1.0, step=1.0, hold=300) == "high"


def test_a_slow_sensor_does_not_jump_between_alarms_that_are_far_apart(rng):
    seen, known = rng.normal(size=100), {"spread": 1.0, "step": 0.01}
    assert movement(seen, **known) == "erratic"
    assert movement(seen, 50 * np.arange(100), **known) is None
