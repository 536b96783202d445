"""Simulated thermal video of a solar receiver, with faults and their masks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxad.core.errors import InputError, check_choice, check_positive

_PLANTS = ("A", "B")
_FAULTS = ("cold tube", "freezing", "hot spot", "wrong-way trend")

_FIRST_DAY = np.datetime64("2024-01-08", "ms")
# In degrees Celsius.
_SALT = 270.0  # as it enters the receiver
_RISE = 300.0  # at full power
_NOISE = 1.5  # the camera's standard deviation
_WARM_ENOUGH = 0.35  # of full power, for a local fault to show
_COLD = 0.08  # of full power, where a day ends
_REVERSED = -0.7  # a wrong-way trend's rate, over the right one


class Day(NamedTuple):
    """One day. Every array has a row for each frame.

    Attributes:
        frames: `[frames, height, width]`, in degrees Celsius.
        times: `datetime64`, in UTC.
        phases: `start`, `middle` or `end`.
        faults: `cold tube`, `freezing`, `hot spot`, `wrong-way trend`, or empty.
        masks: `[frames, height, width]`, the faulty pixels.
    """

    frames: np.ndarray
    times: np.ndarray
    phases: np.ndarray
    faults: np.ndarray
    masks: np.ndarray


def simulate_days(
    seed: int,
    faulty: list[bool],
    plant: str = "A",
    shape: tuple[int, int] = (16, 48),
    hours: float = 5.0,
    days_apart: int = 3,
    strength: float = 1.0,
) -> Iterator[Day]:
    """Simulates days of thermal frames of a solar receiver.

    The receiver warms up for about an hour, runs, and cools down; frames come one to five minutes
    apart. The sun's strength differs from day to day, and clouds pass.

    Args:
        seed: decides the weather, the faults and the noise.
        faulty: for each day, whether it has faults.
        plant: `A`, where the salt heats up from right to left, or `B`, from left to right.
        shape: a frame's height and width.
        hours: about how long a day runs.
        days_apart: calendar days from one simulated day to the next.
        strength: of the faults, from 1 down to 0, where they keep their labels and leave no trace.
            It scales the heat that a local fault adds or takes, and how far a wrong-way trend
            falls behind the right one; below 0.59 that trend only slows. The weather, the noise
            and the faults' places and times stay, but a day that cools sooner ends sooner.

    Returns:
        A `Day` for each of `faulty`, made when it is asked for.
    """
    check_choice("plant", plant, _PLANTS)
    check_positive(height=shape[0], width=shape[1], hours=hours, days_apart=days_apart)
    if not 0 <= strength <= 1:
        raise InputError(f"a fault's strength must be from 0 to 1, not {strength}")
    down, across = np.meshgrid(*(np.linspace(0, 1, side) for side in shape), indexing="ij")
    along = across if plant == "B" else 1 - across
    tubes = 1 + 0.015 * np.random.default_rng(_PLANTS.index(plant)).normal(size=shape[1])
    heating = (0.45 + 0.55 * along) * (1 - 0.9 * (down - 0.5) ** 2) * tubes
    for number, has_faults in enumerate(faulty):
        rng = np.random.default_rng([seed, _PLANTS.index(plant), number])
        minutes, power, phases, is_wrong_way = _simulate_operation(rng, hours, has_faults)
        sunlight = rng.uniform(0.88, 1.0) * (1 - _simulate_clouds(rng, minutes, across, down))
        weakened, phases, length = _weaken_trends(power, phases, is_wrong_way, strength)
        heat = _RISE * weakened[:, None, None] * heating * sunlight
        faults = np.where(is_wrong_way, _FAULTS[-1], "").astype(object)
        masks = np.broadcast_to(is_wrong_way[:, None, None], heat.shape).copy()
        for kind in rng.permutation(_FAULTS[:-1]) if has_faults else ():
            during = _draw_free_stretch(rng, (faults == "") & (power > _WARM_ENOUGH))
            change = _draw_local_fault(rng, kind, across, down)
            heat[during] *= 1 + strength * change
            faults[during] = kind
            masks[during] = np.abs(change) > np.abs(change).max() / 3
        frames = _SALT + heat + rng.normal(0, _NOISE, heat.shape)
        start = 24 * number * days_apart + rng.uniform(7, 9)
        times = _FIRST_DAY + (1000 * np.round(3600 * start + 60 * minutes)).astype("m8[ms]")
        day = Day(frames.astype(np.float32), times, phases, faults, masks)
        yield Day(*(part[:length] for part in day))


def _simulate_operation(
    rng: np.random.Generator, hours: float, has_faults: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Returns each frame's minute, share of full power and phase, and if its trend is reversed."""
    warming, cooling = rng.uniform(50, 70, 2) * hours / 5  # in minutes
    running = rng.uniform(0.5, 0.7) * 60 * hours
    minute = 0.0
    power = rng.uniform(0.02, 0.08)
    frames = [(minute, power, "start", False)]
    for phase, rate in [("start", 1 / warming), ("middle", 0.0), ("end", -1 / cooling)]:
        reverses_at = rng.uniform(0.4, 0.7) if has_faults and rate else np.nan
        reversed_for = 0
        until = minute + running
        while {"start": power < 1, "middle": minute < until, "end": power > _COLD}[phase]:
            if (power - reverses_at) * rate > 0:
                reversed_for = int(rng.integers(2, 5))
                reverses_at = np.nan  # once in a phase
            gap = rng.uniform(1, 5)
            change = rate * gap * (_REVERSED if reversed_for else 1) * rng.normal(1, 0.1)
            minute += gap
            power = float(np.clip(power + change, 0, 1))
            frames.append((minute, power, phase, reversed_for > 0))
            reversed_for = max(0, reversed_for - 1)
    minutes, powers, phases, is_wrong_way = map(np.array, zip(*frames, strict=True))
    return minutes, powers, phases, is_wrong_way


def _weaken_trends(
    power: np.ndarray, phases: np.ndarray, is_wrong_way: np.ndarray, strength: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """The power, phases and length of a day whose reversed trends have this strength.

    It draws nothing, so that the rest of the day is the same at every strength.
    """
    lost = np.diff(power, prepend=power[0]) * is_wrong_way * (1 / _REVERSED - 1)
    power = power.copy()
    for ramp in (phases == "start", phases == "end"):
        power[ramp] = np.clip(power[ramp] + (1 - strength) * np.cumsum(lost[ramp]), 0, 1)
    is_warm = np.arange(len(power)) > np.argmax(power == 1)
    length = int(np.argmax((phases == "end") & (power <= _COLD))) + 1
    return power, np.where(is_warm & (phases == "start"), "middle", phases), length


def _simulate_clouds(
    rng: np.random.Generator, minutes: np.ndarray, across: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """`[frames, height, width]`: the share of the sunlight that soft, drifting shadows take."""
    shade = np.zeros((len(minutes), *across.shape))
    wind = rng.choice([-1, 1])
    for _ in range(rng.poisson(minutes[-1] / 75)):
        arrives = rng.uniform(0, minutes[-1])
        crosses_in = rng.uniform(15, 30)
        centre = 0.5 + wind * (minutes[:, None, None] - arrives) / crosses_in
        distance = ((across - centre) / rng.uniform(0.3, 0.6)) ** 2 + (down - rng.uniform()) ** 2
        shade += rng.uniform(0.02, 0.08) * np.exp(-distance)
    return shade


def _draw_free_stretch(rng: np.random.Generator, is_free: np.ndarray) -> slice:
    length = int(rng.integers(1, 9))
    starts = np.flatnonzero(np.convolve(is_free, np.ones(length), "valid") == length)
    start = int(rng.choice(starts)) if len(starts) else len(is_free)
    return slice(start, start + length)


def _draw_local_fault(
    rng: np.random.Generator, kind: str, across: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """`[height, width]`: the change in the heat that each pixel takes up, as a share."""
    x = rng.uniform(0.1, 0.9)
    y = rng.uniform(0.2, 0.8)
    width = across.shape[1]
    if kind == "cold tube":
        return -rng.uniform(0.05, 0.2) * (np.abs(across - x) <= max(0.012, 0.6 / width))
    if kind == "hot spot":
        radius = max(rng.uniform(0.015, 0.03), 0.8 / width)
        distance = (across - x) ** 2 + ((down - y) * across.shape[0] / width) ** 2
        return rng.uniform(0.08, 0.25) * np.exp(-distance / (2 * radius**2))
    streaks = ndimage.gaussian_filter1d(rng.uniform(size=width), max(width / 100, 0.3))
    is_inside = (np.abs(across - x) <= max(rng.uniform(0.05, 0.12), 0.6 / width)) & (down > y)
    return -rng.uniform(0.08, 0.25) * streaks * is_inside
