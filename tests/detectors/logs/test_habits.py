import itertools

import numpy as np
import pandas as pd

from jaxad.detectors.logs.cleaning import Recent, clean, fit_sensors
from jaxad.detectors.logs.habits import habits_of


def plain_habits(column):
    places = [place for place, reading in enumerate(column) if np.isfinite(reading)]
    readings = column[places]
    patience = np.ceil(np.quantile(np.diff(places), 0.9)) - 1 if len(places) > 1 else 0
    changes = [abs(b - a) for a, b in itertools.pairwise(readings) if a != b]
    silences = np.diff([-1, *places, len(column)]) - 1
    wait = 3 * silences.max() + 12 if places else np.inf
    if not changes:
        return patience, 1, np.inf, 1, wait
    longest = max(len(list(run)) for _, run in itertools.groupby(readings)) - 1
    hold = np.inf if longest > 0.05 * len(readings) else 3 * longest + 12
    return patience, np.diff(np.unique(readings)).min(), hold, np.median(changes), wait


def test_habits_are_those_of_a_plain_loop(rng):
    rows, smooth = np.arange(400), rng.normal(size=400)
    columns = np.array(
        [
            smooth,
            smooth.round(),
            np.where(rows % 5 == 2, smooth, np.nan),
            np.where(rng.random(400) < 0.2, np.nan, smooth.round(1)),
            np.where(rows == 7, 1.5, np.nan),
            rows // 100,
            np.full(400, 3.0),
            np.full(400, np.nan),
        ]
    )
    filled = pd.DataFrame(columns.T).ffill().bfill().fillna(0).to_numpy().T
    found = np.stack(habits_of(columns, filled)[:5], 1)
    np.testing.assert_allclose(found, [plain_habits(column) for column in columns])


def test_a_sensor_at_rest_is_not_frozen_when_its_readings_come_to_be_rounded(rng):
    def run(rows):
        is_on = np.arange(rows) % 100 < 50
        return (is_on * (50 + 3 * rng.normal(size=rows)))[:, None].astype(np.float32)

    is_first = np.arange(2000) == 0
    sensors = fit_sensors(run(2000), is_first, np.zeros(1))
    rounded = 10 * (run(2000) / 10).round()
    rounded[400:] = 0  # a long stop
    _, cleaned = clean(sensors, Recent.none(sensors), rounded, is_first)
    assert (cleaned.values[400:] != 0).any() and not cleaned.failures[400:].any()
