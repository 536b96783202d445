"""Which columns of a log are taken for counters, angles and clocks."""

import numpy as np
import pandas as pd
import pytest

from jaxad.kinds import Request, samples_of

ROWS = 600
RNG = np.random.default_rng(0)
RISES = RNG.uniform(1, 3, ROWS)
TOTAL = 500 + RISES.cumsum()
WANDER = RNG.normal(0, 6, ROWS).cumsum()
NEAR_NORTH = RNG.normal(0, 15, ROWS)


def kind_of(name, values, **request):
    times = pd.date_range("2026", periods=ROWS, freq="min")
    frame = pd.DataFrame({"time": times, "flow": RISES, name: values})
    return samples_of(frame, request=Request(**request)).preprocessing


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", TOTAL),
        ("x", TOTAL % 400),
        ("x", np.where(np.isin(np.arange(ROWS), [100, 300]), 0, TOTAL)),
        ("x", 1e8 + TOTAL),
        ("compressor_air", TOTAL),
        ("x", 25000 + 0.1 * (RISES > 2.5).cumsum()),
        ("parts", (RISES > 2.5).cumsum()),
        ("daily_yield", (RISES * (np.arange(ROWS) % 96 < 48)).reshape(-1, 100).cumsum(1).ravel()),
    ],
    ids=["plain", "rolling over", "glitches", "large", "air", "hours", "ticking", "daily"],
)
def test_counters_are_kept_as_meters(name, values):
    (meter,) = kind_of(name, values).meters
    assert meter.feature == 1 and meter.is_counter


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", np.interp(np.arange(ROWS), [0, 300, 400, ROWS], [1e7, 1e7, 1.002e7, 1.002e7])),
        ("x", 1e7 + 3.7 * np.arange(ROWS)),
        ("filter pressure", TOTAL),
        ("x", RISES.reshape(-1, 10).cumsum(1).ravel()),
        ("x", np.where(np.arange(ROWS) % 100 < 50, 0, 355.0)),
        ("x", RNG.uniform(0, 360, ROWS)),
        ("x", WANDER),
    ],
    ids=["interpolated", "drift", "named", "sawtooth", "switched", "noise", "wander"],
)
def test_other_sensors_stay_as_they_are(name, values):
    kind = kind_of(name, values)
    assert name in kind.names and not kind.meters


@pytest.mark.parametrize("values", [np.arange(ROWS), 0.25 * np.arange(ROWS) + 7])
def test_a_clock_is_left_out(values):
    assert kind_of("uptime", values).names == ["flow"]


def test_a_column_that_is_named_for_use_is_taken_as_it_stands():
    assert not kind_of("x", TOTAL, use=["x"]).meters


@pytest.mark.parametrize(
    ("values", "period", "centre"),
    [
        (NEAR_NORTH % 360, 360, 0),
        (NEAR_NORTH % 360 - 180, 360, 180),
        (np.radians(NEAR_NORTH % 360), 2 * np.pi, 0),
        (5 * WANDER % 360, 360, None),
    ],
)
def test_an_angle_is_known_by_its_seam(values, period, centre):
    (meter,) = kind_of("x", values).meters
    assert meter.period == period
    if centre is None:
        assert meter.centre is None
    else:
        assert abs(meter.centre) == pytest.approx(centre, abs=period / 100)
