"""Counters and angles, whose raw readings say little: they become rates and differences."""

import dataclasses
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.detectors.logs.sequences import restarted

_MOST_BREAKS = 3  # rows; a logger that averages spreads one reset over several


@dataclasses.dataclass(frozen=True)
class Meter:
    """A feature that is judged by how it differs from something else.

    Attributes:
        feature: its position.
        period: an angle's full turn, or the modulus by which a counter's digits are kept.
        centre: the direction from which an angle is measured, if it keeps near one. Without it,
            a reading is measured from the one before: its change for each usual interval.
        leader: the feature of another angle that it follows, if the centre turns with that.
        largest: the largest such change that a counter makes without a glitch.
    """

    feature: int
    period: float
    centre: float | None = None
    leader: int | None = None
    largest: float = 0.0

    @property
    def is_counter(self) -> bool:
        return self.largest > 0


class Dials(NamedTuple):
    """What is remembered of the meters. Each is `[meters]`.

    Attributes:
        reading: the last, or NaN before the first.
        waited: the usual intervals since then.
        rate: the last that was believed, or NaN.
        breaks: how many leaps in a row there have been, or minus how many falls.
    """

    reading: chex.Array
    waited: chex.Array
    rate: chex.Array
    breaks: chex.Array

    @classmethod
    def none(cls, meters: tuple[Meter, ...]) -> "Dials":
        zeros = jnp.zeros(len(meters), jnp.float32)
        return cls(zeros + np.nan, zeros, zeros + np.nan, zeros)


def wrap(difference: chex.Array, period: float | np.ndarray) -> chex.Array:
    """The shorter way round.

    >>> wrap(np.array([350.0, -20.0]), 360).tolist()
    [-10.0, -20.0]
    """
    return difference - period * (difference / period).round()


def read_meters(
    meters: tuple[Meter, ...],
    dials: Dials,
    rows: jax.Array,
    steps: jax.Array,
    is_first: jax.Array,
) -> tuple[Dials, jax.Array]:
    """Converts the meters among `[time, features]`, whose rows are so many usual `steps` apart.

    A counter's fall or leap is a reset or a glitch, and the rate before it stands. One that goes on
    falling or leaping is believed.
    """
    features = np.array([meter.feature for meter in meters])
    is_angle = np.array([not meter.is_counter for meter in meters])
    periods = np.array([meter.period for meter in meters], np.float32)
    largest = np.array([meter.largest for meter in meters], np.float32)
    fresh = Dials.none(meters)

    def read_row(dials: Dials, row: tuple[jax.Array, ...]) -> tuple[Dials, tuple]:
        reading, step, starts = row
        dials = restarted(starts, fresh, dials)
        is_read = jnp.isfinite(reading)
        has_both = is_read & jnp.isfinite(dials.reading)
        change = jnp.where(has_both, reading - dials.reading, 0)
        rate = wrap(change, periods) / (dials.waited + step)
        side = jnp.where(is_angle | ((rate >= 0) & (rate <= largest)), 0, jnp.sign(rate))
        breaks = side + jnp.where(side * dials.breaks > 0, dials.breaks, 0)
        is_believed = has_both & ((side == 0) | (abs(breaks) > _MOST_BREAKS))
        after = Dials(
            reading=jnp.where(is_read, reading, dials.reading),
            waited=jnp.where(is_read, 0, dials.waited + step),
            rate=jnp.where(is_believed, rate, dials.rate),
            breaks=jnp.where(is_read, breaks, dials.breaks),
        )
        return after, (after.reading, after.rate)

    raw = rows[:, features]
    dials, (latest, converted) = jax.lax.scan(read_row, dials, (raw, steps, is_first))
    for place, meter in enumerate(meters):
        if meter.centre is not None:
            turn = latest[:, place] - meter.centre
            if meter.leader is not None:
                turn -= latest[:, features.tolist().index(meter.leader)]
            converted = converted.at[:, place].set(wrap(turn, meter.period))
    return dials, rows.at[:, features].set(jnp.where(jnp.isfinite(raw), converted, raw))
