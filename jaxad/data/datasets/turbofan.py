"""Engines that run to failure: what the turbofan experiment needs of one, and a simulator."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.data.formats.tables import read_table
from jaxad.features import Clips

_CMAPSS_COLUMNS = 26  # the unit, the cycle, three settings and 21 sensors
# The simulator has as many as N-CMAPSS.
_CONDITIONS = 4
_SENSORS = 14


class Engine(NamedTuple):
    """One life, in order.

    Attributes:
        cycles: each flight's `[seconds, sensors]` as a clip, or a row for each flight.
        wear: `[cycles]`, the health index: 0 when new and 1 at failure.
    """

    cycles: Clips | np.ndarray
    wear: np.ndarray


def rescale(values: np.ndarray) -> np.ndarray:
    """Shifts and scales the values to run from 0 to 1."""
    return (values - values.min()) / (np.ptp(values) or 1)


def read_cmapss(path: Path, units: tuple[int, ...]) -> dict[int, Engine]:
    """Reads a C-MAPSS training file. It has no health index, so the life used stands in."""
    table = read_table(path)
    if table.frame.shape[1] != _CMAPSS_COLUMNS:
        raise InputError(
            f"{path}: C-MAPSS has {_CMAPSS_COLUMNS} columns, not {table.frame.shape[1]}"
        )
    unit, cycle, *sensors = (table.numbers(name) for name in table.frame)
    if missing := set(units) - set(unit):
        raise InputError(f"{path}: has no unit {min(missing)}")
    values = np.stack(sensors, axis=1, dtype=np.float32)
    return {
        n: Engine(values[unit == n], rescale(cycle[unit == n]))
        for n in units or np.unique(unit).astype(int).tolist()
    }


def simulate_engine(seed: int, cycles: int = 80, seconds: int = 300) -> Engine:
    """Simulates flight conditions and sensors that follow them, drifting as the turbine wears."""
    rng = np.random.default_rng(seed)
    response = rng.normal(size=(_CONDITIONS, _SENSORS))
    signature = rng.normal(size=_SENSORS)
    wear = rescale(np.exp(4 * np.linspace(0, 1, cycles)))  # slow at first, and fast at the end
    flights = []
    for worn in wear:
        time = np.linspace(0, 1, round(seconds * rng.uniform(0.7, 1.3)))[:, None]
        climb = np.sin(np.pi * time) * rng.uniform(0.7, 1.3, _CONDITIONS)
        swings = time * rng.uniform(1, 4, _CONDITIONS) + rng.random(_CONDITIONS)
        conditions = climb + 0.3 * np.sin(2 * np.pi * swings)
        mixed = conditions @ response
        readings = mixed + 0.02 * mixed**2 + 0.15 * worn * signature
        flights.append(np.hstack([conditions, readings + 0.01 * rng.normal(size=mixed.shape)]))
    return Engine(Clips.of(flights, context=1), wear)
