"""Simulated thermal stills of three-phase switchgear, as an inspector takes them by hand."""

from collections.abc import Sequence

import numpy as np
import scipy

FAULTS = ("hot spot", "overheated", "cold phase", "hot room")
"""A loose terminal; all phases far above their usual rise; a dead phase; all of the scene hot."""

# Places and lengths are shares of the picture's sides, from its centre.
_PHASES = (-0.18, 0.0, 0.18)
_TERMINALS = (-0.2, 0.2)
_FUSE = (0.2, 0.045)  # half its height and half its width
_CABINET = (0.33, 0.33)
_EDGE = 0.01
_SPOT = 0.012
_NOISE = 0.1  # °C, as an uncooled camera has


def simulate_stills(
    seed: int, faults: Sequence[str], shape: tuple[int, int] = (120, 160), wander: float = 0.02
) -> np.ndarray:
    """Simulates `[pictures, height, width]` in °C, each of another cabinet, room and load.

    Args:
        seed: decides everything.
        faults: for each picture, one of `FAULTS`, or an empty text for a healthy one.
        shape: a picture's height and width.
        wander: how far the aim strays, as a share of the picture. The distance varies likewise.
    """
    rng = np.random.default_rng(seed)
    return np.array([_draw(rng, fault, shape, wander) for fault in faults], np.float32)


def _draw(
    rng: np.random.Generator, fault: str, shape: tuple[int, int], wander: float
) -> np.ndarray:
    zoom = np.exp(rng.normal(0, wander))
    down = zoom * np.linspace(-0.5, 0.5, shape[0])[:, None] + rng.normal(0, wander)
    across = zoom * np.linspace(-0.5, 0.5, shape[1]) + rng.normal(0, wander)

    def draw_box(half_sides: tuple[float, float], centre: float) -> np.ndarray:
        rows = scipy.special.expit((half_sides[0] - abs(down)) / _EDGE)
        return rows * scipy.special.expit((half_sides[1] - abs(across - centre)) / _EDGE)

    room = rng.uniform(15, 28) + 25 * (fault == "hot room")
    rise = rng.uniform(30, 40) if fault == "overheated" else rng.uniform(8, 18)
    picture = room + rng.normal(0, 1) * down + rng.normal(0, 1) * across
    picture += 0.15 * rise * draw_box(_CABINET, 0)
    faulty_phase = rng.choice(_PHASES)
    for phase in _PHASES:
        if not (fault == "cold phase" and phase == faulty_phase):
            picture += rise * rng.normal(1, 0.04) * draw_box(_FUSE, phase)
    if fault == "hot spot":
        squares = (down - rng.choice(_TERMINALS)) ** 2 + (across - faulty_phase) ** 2
        picture += rng.uniform(10, 25) * np.exp(-squares / (2 * _SPOT**2))
    return picture + rng.normal(0, _NOISE, shape)
