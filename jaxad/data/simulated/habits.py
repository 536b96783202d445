"""Simulated machines with the habits of real ones. Each gets one fault, late in its new data."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

HISTORY = 3000
"""Rows, a minute apart. A thousand new ones follow."""
FAULT = slice(3700, 3850)

_ROWS = HISTORY + 1000
_CYCLE = 40  # rows

Columns = dict[str, np.ndarray]
HABITS: dict[str, Callable[[np.random.Generator], Columns]] = {}
"""Each makes a machine's columns, with its fault."""


def simulate_habit(name: str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Gives the history of one of the `HABITS`, and its new rows with a `label`."""
    columns = HABITS[name](np.random.default_rng(seed))
    log = pd.DataFrame({"time": pd.date_range("2026-01-05", periods=_ROWS, freq="min"), **columns})
    new = log.assign(label=_step(1).astype(int))[HISTORY:]
    return log[:HISTORY], new.reset_index(drop=True)


def _habit(make: Callable[[np.random.Generator], Columns]) -> Callable[..., Columns]:
    HABITS[make.__name__] = make
    return make


def _step(size: float, rows: slice = FAULT) -> np.ndarray:
    step = np.zeros(_ROWS)
    step[rows] = size
    return step


def _lag(values: np.ndarray, rows: float) -> np.ndarray:
    return values[0] + scipy.signal.lfilter([1 / rows], [1, 1 / rows - 1], values - values[0])


def _wander(rng: np.random.Generator, rows: float = 15) -> np.ndarray:
    values = _lag(np.append(0, rng.normal(size=_ROWS - 1)), rows)
    return values / values.std()


def _pump(rng: np.random.Generator, load: np.ndarray | None = None) -> Columns:
    load = _wander(rng) if load is None else load
    return {
        "flow": 140 + 8 * load + rng.normal(0, 1.5, _ROWS),
        "pressure": 12 + 0.4 * load + rng.normal(0, 0.08, _ROWS),
        "current": 21 + 1.2 * load + rng.normal(0, 0.25, _ROWS),
        "temperature": 61 + load + rng.normal(0, 0.2, _ROWS),
    }


def _switch(rng: np.random.Generator, on: tuple[int, int], off: tuple[int, int]) -> np.ndarray:
    """Visits of random lengths. It is on well before the fault, and through it."""
    shortest, longest = zip(on, off, strict=True)
    lengths = rng.integers(shortest, longest, (_ROWS, 2)).ravel()
    is_on = np.resize([True, False], len(lengths)).repeat(lengths)[:_ROWS]
    is_on[FAULT.start - 100 : FAULT.stop + 20] = True
    return is_on


def _press(rng: np.random.Generator, phase: np.ndarray) -> Columns:
    """A machine whose `phase` goes from 0 to 1 in each cycle."""
    stroke = np.interp(phase, [0, 0.2, 0.3, 0.6, 0.7, 1], [0, 0, 1, 1, 0.3, 0])
    return {
        "force": 100 * stroke + rng.normal(0, 0.5, _ROWS),
        "travel": 20 * np.sin(np.pi * phase) ** 2 + rng.normal(0, 0.1, _ROWS),
        "oil": 5 + np.cos(4 * np.pi * phase) + rng.normal(0, 0.03, _ROWS),
    }


@_habit
def steady(rng: np.random.Generator) -> Columns:
    """Nothing special, and a pressure that is off by 5 times its noise."""
    pump = _pump(rng)
    pump["pressure"] += _step(0.4)
    return pump


@_habit
def noisy(rng: np.random.Generator) -> Columns:
    """One sensor of twelve gets five times as noisy."""
    columns = {f"tag{number}": rng.normal(size=_ROWS) for number in range(12)}
    columns["tag3"] *= 1 + _step(4)
    return columns


@_habit
def stops(rng: np.random.Generator) -> Columns:
    """It is often off, and its casing cools and warms up slowly."""
    is_on = _switch(rng, (200, 400), (60, 150))
    pump = _pump(rng)
    pump["pressure"] += _step(0.8)
    stopped = {name: is_on * readings for name, readings in pump.items()}
    return stopped | {"temperature": pump["temperature"] - 40 * _lag(1.0 - is_on, 15)}


@_habit
def loads(rng: np.random.Generator) -> Columns:
    """At its two speeds, pressure follows flow in opposite ways."""
    is_fast = _switch(rng, (100, 300), (100, 300))
    load = _wander(rng)
    pump = _pump(rng, load)
    pump["flow"] += 200 * is_fast
    pump["current"] += 30 * is_fast
    pump["pressure"] += 6 * is_fast - 0.8 * load * is_fast + _step(0.6)
    return pump


@_habit
def curve(rng: np.random.Generator) -> Columns:
    """A turbine's power levels off with the wind, and is noisier when there is more of it."""
    gusts = np.tanh(_wander(rng, 8) / 1.5)
    power = 1000 / (1 + np.exp(-5 * gusts))
    return {
        "wind": 8 + 6 * gusts + rng.normal(0, 0.03, _ROWS),
        "power": power + rng.normal(0, 3 + 0.005 * power) - _step(60),
    }


@_habit
def cycle(rng: np.random.Generator) -> Columns:
    """A press whose force is 6% low, which is well within its range."""
    press = _press(rng, np.arange(_ROWS) % _CYCLE / _CYCLE)
    press["force"] *= 1 - _step(0.06)
    return press


@_habit
def uneven_cycle(rng: np.random.Generator) -> Columns:
    """The same press, whose cycles take from 36 to 44 rows. Its force is 12% low."""
    lengths = rng.integers(_CYCLE - 4, _CYCLE + 5, _ROWS)
    press = _press(rng, np.concatenate([np.arange(rows) / rows for rows in lengths])[:_ROWS])
    press["force"] *= 1 - _step(0.12)
    return press


@_habit
def cycle_and_stops(rng: np.random.Generator) -> Columns:
    """The same press, which is often switched off."""
    is_on = _switch(rng, (400, 600), (60, 150))
    press = _press(rng, is_on.cumsum() % _CYCLE / _CYCLE)
    press["force"] *= 1 - _step(0.06)
    return {name: is_on * readings for name, readings in press.items()}


@_habit
def stall(rng: np.random.Generator) -> Columns:
    """The press stays where it is, though every reading is one that it usually has."""
    return _press(rng, (1 - _step(1)).cumsum() % _CYCLE / _CYCLE)


@_habit
def shape(rng: np.random.Generator) -> Columns:
    """A lone sensor's sawtooth, of uneven length, is turned back to front."""
    phase = (np.cumsum(1 + 0.2 * _wander(rng)) / 30) % 1
    tooth = np.interp(np.where(_step(1), 1 - phase, phase), [0, 0.8, 1], [0, 1, 0])
    return {"level": tooth + rng.normal(0, 0.01, _ROWS)}


@_habit
def counter(rng: np.random.Generator) -> Columns:
    """A meter is reset twice and has glitches. Then it counts too little."""
    pump = _pump(rng)
    energy = 5000 + np.cumsum(pump["current"] * (1 - _step(0.3)) / 100)
    for reset in (1200, 3300):
        energy[reset:] -= energy[reset]
    energy[[500, 3100]] = 0
    energy[[2000, 3500]] = 65535
    return pump | {"energy": energy}


@_habit
def angles(rng: np.random.Generator) -> Columns:
    """A nacelle follows a wind that goes all the way round, and then stands 30 degrees off it."""
    wind = np.cumsum(rng.normal(0, 8, _ROWS))
    nacelle = wind + rng.normal(0, 3, _ROWS) + _step(30)
    return _pump(rng) | {"wind": wind % 360, "nacelle": nacelle % 360}


@_habit
def on_change(rng: np.random.Generator) -> Columns:
    """A tank's level is sent only when it has moved by half a unit."""
    level = np.round(2 * (75 + 0.5 * _wander(rng, 60) - _step(8))) / 2
    return _pump(rng) | {"tank": np.where(np.diff(level, prepend=0), level, np.nan)}


@_habit
def power_on(rng: np.random.Generator) -> Columns:
    """A dozen readings in the history are the sensor's value at power-on."""
    pump = _pump(rng)
    pump["temperature"] += _step(2)
    pump["temperature"][rng.choice(HISTORY, 12)] = 185
    return pump


@_habit
def earlier_fault(rng: np.random.Generator) -> Columns:
    """The history's second half has a gross fault of the same sensor."""
    pump = _pump(rng)
    pump["pressure"] += _step(0.6) + _step(8, slice(2200, 2400))
    return pump


@_habit
def gross(rng: np.random.Generator) -> Columns:
    """A sensor that was always 0 reads a million, and comes back."""
    return _pump(rng) | {"leak": _step(1e6)}


@_habit
def wide(rng: np.random.Generator) -> Columns:
    """One sensor of 200 moves by 3 times its noise."""
    columns = {f"tag{number}": rng.normal(size=_ROWS) for number in range(200)}
    columns["tag17"] += _step(3)
    return columns
