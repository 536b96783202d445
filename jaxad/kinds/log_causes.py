"""What a log's sensors did in an event, beside what is usual for their machine."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxad.core.detector import State
from jaxad.core.samples import Samples
from jaxad.core.series import Series
from jaxad.detectors.logs.expectation import expect_readings, find_unseen
from jaxad.detectors.logs.normal import Normal
from jaxad.kinds.log_series import make_series, number_units
from jaxad.kinds.views import Comparison

if TYPE_CHECKING:
    from jaxad.kinds.log import Log

_UNUSUAL_DEVIATIONS = 4  # normal noise gets so far once in 16,000 readings


def compare_sensors(
    log: "Log", state: State, samples: Samples, blamed: Sequence[str]
) -> dict[str, Comparison]:
    """Sets the `blamed` sensors' readings in one unit's samples beside what was expected."""
    series = make_series(log, samples)
    normal = find_normal(state, series)
    seen, expected, spreads = expect_readings(
        normal, log.layout, series, log.schema.positions(blamed)
    )
    plain = list(log.plain_sensors.values())
    seen[:, plain] = samples.data[:, plain]
    expected[:, plain] += log.schema.offsets[plain]
    comparable = log.numeric_sensors
    features = {name: comparable[name] for name in blamed if name in comparable}
    return {
        name: Comparison(
            seen[:, feature],
            expected[:, feature],
            float(spreads[feature]),
            float(normal.jitter[feature]),
            float(normal.sensors.longest_hold[feature]),
            None if samples.out_of_range is None else samples.out_of_range[:, feature],
            float(normal.sensors.patience[feature]),
            _name_quantity(log, feature),
        )
        for name, feature in features.items()
    }


def find_signs(log: "Log", state: State, samples: Samples) -> dict[str, np.ndarray]:
    """Says which of one unit's samples are in a mode that its history never had."""
    series = make_series(log, samples)
    normal = find_normal(state, series)
    return {"an unseen mode": find_unseen(normal, log.layout, series.values)}


def find_far_readings(log: "Log", state: State, samples: Samples, rows: np.ndarray) -> np.ndarray:
    """Says which of one unit's `rows` have a reading far from its mean, or out of range."""
    unit = number_units(log, samples[rows[:1]])[0]
    sensors = state["normal"].sensors
    own = unit, slice(len(log.schema.offsets))
    distances = np.abs(log.schema.centre(samples.data[rows]) - np.asarray(sensors.mean)[own])
    is_far = distances > _UNUSUAL_DEVIATIONS * np.asarray(sensors.scale)[own]
    if samples.out_of_range is not None:
        is_far |= samples.out_of_range[rows] != 0
    return np.asarray(is_far[:, list(log.plain_sensors.values())].any(1))


def find_normal(state: State, series: Series) -> Normal:
    """That of a series of one unit, on the host."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[series.unit[0]], state["normal"])


def _name_quantity(log: "Log", feature: int) -> str:
    """What a counter or an angle is judged by. It is empty for any other sensor."""
    meter = next((meter for meter in log.meters if meter.feature == feature), None)
    if meter is None:
        return ""
    if meter.is_counter:
        return "a counter, drawn as its rate for each row"
    if meter.centre is None:
        return "an angle, drawn as its difference from the row before"
    if meter.leader is None:
        return "an angle, drawn as its difference from its usual direction"
    leader = log.schema.owner_of(meter.leader).name
    return f"an angle, drawn as its difference from {leader}, less the usual one"
