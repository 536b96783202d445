"""Simulated faults in a tenth of a real history, each on one sensor."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples

_SHARE = 0.1  # of each machine's rows
_MARGIN = 0.05  # of them at each end stay healthy, so that a fault comes and goes
_SHAPES: dict[str, Callable[[int, np.random.Generator], np.ndarray]] = {
    "step": lambda rows, rng: np.full(rows, 3.0),
    "ramp": lambda rows, rng: np.linspace(0, 6, rows),
    "noise": lambda rows, rng: rng.normal(0, 2, rows),
}
"""What each adds to a sensor, in its standard deviations."""

NONE = "none"
LAYOUTS: dict[str, Sequence[str]] = {
    NONE: (),
    **{shape: (shape,) for shape in _SHAPES},
    "three": tuple(_SHAPES),
}
"""The faults that share the tenth. Each lies in a part of the history of its own."""


def add_faults(
    history: pd.DataFrame,
    samples: Samples,
    layout: str,
    rng: np.random.Generator,
    sensors: Sequence[str] = (),
) -> tuple[pd.DataFrame, np.ndarray]:
    """Gives a copy of the history with faults in each machine, and `[rows]` booleans for them.

    Args:
        history: with each machine's rows in time order.
        samples: the same rows, as they are read.
        layout: one of the `LAYOUTS`.
        rng: draws each fault's place, sensor and sign.
        sensors: those that may fail. By default any that moves, and is no counter or context.
    """
    sensors = [name for name in sensors or samples.preprocessing.plain_sensors if name in history]
    values = history[sensors].to_numpy(float, copy=True)
    is_fault = np.zeros(len(history), bool)
    shapes = LAYOUTS[layout]
    for positions in samples.by_unit().values():
        rows = positions[~samples.is_blank[positions]]
        deviations = pd.DataFrame(values[rows]).std().to_numpy()
        if not (shapes and (deviations > 0).any()):
            continue
        length = int(_SHARE * len(rows) / len(shapes))
        parts = np.array_split(rows, len(shapes))
        for shape, part in zip(rng.permutation(shapes), parts, strict=True):
            margin = int(_MARGIN * len(part))
            faulty = part[rng.integers(margin, len(part) - length - margin) :][:length]
            sensor = rng.choice(np.flatnonzero(deviations > 0))
            size = rng.choice([-1, 1]) * deviations[sensor]
            values[faulty, sensor] += size * _SHAPES[shape](length, rng)
            is_fault[faulty] = True
    return history.assign(**dict(zip(sensors, values.T, strict=True))), is_fault
