"""A simulated pump's sensor log, so that examples and the log experiment run with no download."""

import numpy as np
import pandas as pd
import scipy.signal

from jaxad.core.errors import InputError, check_positive

_STEP = pd.Timedelta(minutes=5)
ROWS_PER_DAY = pd.Timedelta(days=1) // _STEP
_WARM_UP = 2 * ROWS_PER_DAY  # rows thrown away, so that a log starts with the pump warm
_SET_POINTS = (1200.0, 1350.0, 1500.0)  # in rpm
_ROWS_PER_SET_POINT = 60  # on average, which is five hours
_GOLDEN_RATIO = 0.618  # its multiples spread any number of pumps' sizes evenly
# Each sensor's standard deviation, in its own unit.
_NOISE = {
    "speed": 3.0,
    "flow": 0.5,
    "pressure": 0.02,
    "current": 0.15,
    "vibration": 0.04,
    "motor_temperature": 0.15,
    "bearing_temperature": 0.15,
}
_FAULT_SHARE = 0.03  # of the rows, for each fault
_FEWEST_ROWS_WITH_FAULTS = 100  # so that each fault lasts three rows


def simulate_log(
    seed: int = 0,
    rows: int = 4000,
    faults: bool = False,
    units: int = 1,
    start: str | pd.Timestamp = "2026-01-05",
) -> pd.DataFrame:
    """Simulates the log of a water pump, with a row every five minutes.

    Its speed follows a set point. Flow, pressure, current and vibration follow the speed and a
    demand with a daily rhythm, and two temperatures lag behind the load and the weather. Every seed
    is the same pump, so one call can make a healthy history and another what follows it.

    Args:
        seed: for the set points, the demand, the weather, the noise and the faults' places.
        rows: for each unit.
        faults: add four, each over 3% of the rows, in this order: `pressure` is offset,
            `bearing_temperature` ramps up, `flow` freezes and `vibration` gets noisier.
        units: how many pumps. Each has a size of its own, whatever the seed.
        start: the first row's time.

    Returns:
        `time`, `set_point` and `speed` (rpm), `flow` (m³/h), `pressure` (bar), `current` (A),
            `vibration` (mm/s), `motor_temperature` and `bearing_temperature` (°C), in time order.
            Several units add `unit`, and faults add `label`, which is 1 during one.

    Examples:
        >>> history = simulate_log(rows=2016)
        >>> week_after = simulate_log(seed=1, rows=2016, faults=True, start="2026-01-12")
        >>> history.shape, int(week_after["label"].sum())
        ((2016, 9), 240)
    """
    check_positive(rows=rows, units=units)
    if faults and rows < _FEWEST_ROWS_WITH_FAULTS:
        raise InputError(f"faults need at least {_FEWEST_ROWS_WITH_FAULTS} rows, not {rows}")
    times = pd.date_range(
        pd.Timestamp(start) - _WARM_UP * _STEP, periods=_WARM_UP + rows, freq=_STEP
    )
    logs = []
    for unit in range(units):
        rng = np.random.default_rng([seed, unit])
        log = _simulate_healthy(rng, times, size=1 + 0.25 * (unit * _GOLDEN_RATIO % 1))
        log = log.iloc[_WARM_UP:].reset_index(drop=True)
        if units > 1:
            log.insert(1, "unit", f"pump-{unit + 1}")
        logs.append(_add_faults(rng, log) if faults else log)
    joined = pd.concat(logs).sort_values("time", kind="stable", ignore_index=True)
    return joined.round(dict.fromkeys(_NOISE, 3))


def history_and_sequel(seed: int, rows: int, units: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulates a healthy log, and the one of the same length that follows it, with faults."""
    history = simulate_log(2 * seed, rows, units=units)
    start = history["time"].iloc[-1] + _STEP
    return history, simulate_log(2 * seed + 1, rows, faults=True, units=units, start=start)


def _simulate_healthy(
    rng: np.random.Generator, times: pd.DatetimeIndex, size: float
) -> pd.DataFrame:
    count = len(times)
    day = 2 * np.pi * (times.hour * 60 + times.minute).to_numpy() / (24 * 60)

    def wander(rows: float) -> np.ndarray:
        """Draws `[count]` noise of unit variance that changes over so many rows."""
        return _lag(np.append(0, rng.normal(size=count - 1)), rows) * np.sqrt(2 * rows)

    changes = np.cumsum(rng.uniform(size=count) < 1 / _ROWS_PER_SET_POINT)
    set_point = rng.choice(_SET_POINTS, count + 1)[changes]
    speed = _lag(set_point, 1.5) / max(_SET_POINTS)
    demand = 1 - 0.12 * np.cos(day) + 0.03 * wander(12)
    weather = 18 - 4 * np.cos(day - 0.8) + 0.7 * wander(50)
    flow = speed * demand
    pressure = 1.3 * speed**2 - 0.3 * flow**2  # the pump's curve
    power = 0.25 * speed**3 + 0.75 * flow * pressure
    motor = _lag(weather + 45 * power, 8)
    true = {
        "speed": max(_SET_POINTS) * speed,
        "flow": 120 * size * flow,
        "pressure": 5 * pressure,
        "current": size * (6 + 30 * power),
        "vibration": size * (1.8 * speed**2 + 4 * (demand - 1) ** 2),
        "motor_temperature": motor,
        "bearing_temperature": _lag(0.6 * weather + 0.4 * motor + 10 * speed, 15),
    }
    readings = {
        name: values + _NOISE[name] * rng.normal(size=count) for name, values in true.items()
    }
    return pd.DataFrame({"time": times, "set_point": set_point, **readings})


def _add_faults(rng: np.random.Generator, log: pd.DataFrame) -> pd.DataFrame:
    """Adds one fault in each of the last four fifths, and the labels."""
    length = round(_FAULT_SHARE * len(log))
    fifth = len(log) // 5
    starts = fifth * np.arange(1, 5) + rng.integers(fifth // 2, size=4)
    places = starts[:, None] + np.arange(length)
    offset, ramp, frozen, noisy = places
    log.loc[offset, "pressure"] -= 0.3
    log.loc[ramp, "bearing_temperature"] += np.linspace(0.5, 6, length)
    log.loc[frozen, "flow"] = log.loc[frozen[0] - 1, "flow"]
    log.loc[noisy, "vibration"] += 4 * _NOISE["vibration"] * rng.normal(size=length)
    return log.assign(label=log.index.isin(places.ravel()).astype(int))


def _lag(values: np.ndarray, rows: float) -> np.ndarray:
    """A first-order lag with this time constant, at rest on the first value."""
    kept = np.exp(-1 / rows)
    return values[0] + scipy.signal.lfilter([1 - kept], [1, -kept], values - values[0])
