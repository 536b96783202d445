"""A simulated plant's sensor table, so that the table experiments run with no download."""

import numpy as np

_LOADS = 3  # far fewer than the sensors, so that these are correlated
_MODES = 3  # so that the normal rows are no single Gaussian


def simulate_sensors(
    seed: int, rows: int = 4000, sensors: int = 12, contamination: float = 0.1
) -> tuple[np.ndarray, np.ndarray]:
    """Returns `[rows, sensors]` on scales from 0.01 to 1,000, and `[rows]` labels, faults last.

    Sensors are curved functions of three hidden loads, which cluster in three operating modes. In
    a faulty row one sensor is offset, stuck at its mean, or reads another moment's value.
    """
    rng = np.random.default_rng(seed)
    modes = rng.normal(size=(_MODES, _LOADS))
    loads = modes[rng.integers(_MODES, size=rows)] + 0.5 * rng.normal(size=(rows, _LOADS))
    mixed = loads @ rng.normal(size=(_LOADS, sensors))
    values = np.tanh(0.7 * mixed) + 0.1 * mixed**2 * rng.normal(size=sensors)
    values = values / values.std(0) + 0.05 * rng.normal(size=values.shape)

    labels = np.arange(rows) >= rows - round(rows * contamination)
    faulty = np.flatnonzero(labels)
    sensor = rng.integers(sensors, size=len(faulty))
    faults = [
        values[faulty, sensor] + rng.choice([-0.8, 0.8], len(faulty)),
        values.mean(0)[sensor],
        values[rng.integers(rows, size=len(faulty)), sensor],
    ]
    values[faulty, sensor] = np.choose(rng.integers(len(faults), size=len(faulty)), faults)
    units = 10 ** rng.uniform(-2, 3, sensors)
    return ((values + 5) * units).astype(np.float32), labels.astype(int)
