"""Finding a sample rate among a file's named numbers, or from its times."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxad.data.formats.instruments.signal import Signal

# Not `rate` alone, which in MFPT's files is the shaft's.
RATE_NAME = r"f_?s|s_?r(?:ate)?|f_?samp\w*|(?:samp(?:le|ling)?|scan)[ _]?(?:rate|freq(?:uency)?)"
_RATE = re.compile(rf"(?:{RATE_NAME})[ _(\[]*(?P<kilo>k)?(?:hz)?[)\]]?", re.IGNORECASE)
_STEP = re.compile(
    r"dt|ts|delta_?[tx]|(wf_|x_?)?increment|(t|time_?|sampl(e|ing)_?)(interval|step|period)",
    re.IGNORECASE,
)
_PARTS_OF_A_SECOND = {"ms|msec|millis\\w*": 1e3, "us|µs|usec|micros\\w*": 1e6, "ns": 1e9}
# Lower is a log, a shaft's frequency or a step in another unit, and higher is no vibration.
LOWEST_RATE = 100
_HIGHEST_RATE = 10**7
_LEAST_RISING_SHARE = 0.25  # of a clock's steps; rounded times stand still for a few samples
_PAUSE = 10  # a step of so many usual ones is a pause in the recording
_JITTER_QUANTILE = 0.95  # leaves out those pauses
_LEAST_RATE_ERROR = 1e-6  # allows for times that were stored in float32


def rate_among(named: Mapping[str, Any]) -> float | None:
    """Finds a rate under a name such as `fs`, or else a step under one such as `dt`.

    >>> rate_among({"rate": 25, "sr": 48828}), rate_among({"dt": 0.001}), rate_among({"rate": 250})
    (48828.0, 1000.0, None)
    """
    return next(filter(is_plausible, list_rates(named)), None)


def list_rates(named: Mapping[str, Any]) -> list[float]:
    """Lists all the rates that `rate_among` chooses from, however low."""
    stated = []
    from_steps = []
    for name, value in named.items():
        number = _to_number(value)
        if not number:
            continue
        if match := _RATE.fullmatch(name):
            stated.append(1000 * number if match["kilo"] else number)
        if _STEP.fullmatch(name):
            from_steps.append(1 / number)
    return stated + from_steps


def add_rates(signal: Signal, rates: Sequence[float]) -> Signal:
    """Gives the signal the first rate that suits vibration, and the first that suits a log."""
    slow_rate = next((rate for rate in rates if 0 < rate < LOWEST_RATE), None)
    return signal._replace(rate=next(filter(is_plausible, rates), None), slow_rate=slow_rate)


def is_plausible(rate: float) -> bool:
    return LOWEST_RATE <= rate <= _HIGHEST_RATE


def is_a_clock(values: np.ndarray) -> bool:
    """Whether they only rise. Rounded times may stand still for a few samples."""
    if values.ndim != 1:
        return False
    rises = values[1:] > values[:-1]
    never_falls = (values[1:] >= values[:-1]).all()
    return bool(never_falls and rises.sum() >= _LEAST_RISING_SHARE * len(rises))


def step_of(times: np.ndarray) -> float:
    """Returns the mean step outside pauses, which is true even of rounded times."""
    steps = np.diff(times.astype(float))
    usual = steps[steps <= _PAUSE * np.median(steps[steps > 0])]
    return float(usual.mean())


def rate_of_clock(times: np.ndarray, name: str) -> float | None:
    """The roundest rate that fits the times, which are in the name's unit or else in seconds.

    >>> rate_of_clock(np.round(np.arange(2560) / 25.6, 2), "time_ms")
    25600.0
    """
    step = step_of(times)
    rate = _units_per_second(name) / step
    jitter = np.quantile(abs(np.diff(times.astype(float)) - step), _JITTER_QUANTILE)
    error = max(2 * jitter / (step * len(times)), _LEAST_RATE_ERROR)
    roundings = (float(f"{rate:.{digits}g}") for digits in range(2, 9))
    rate = next((rounded for rounded in roundings if abs(rounded / rate - 1) <= error), rate)
    return rate if is_plausible(rate) else None


def _units_per_second(name: str) -> float:
    for unit, count in _PARTS_OF_A_SECOND.items():
        if re.search(rf"[\W_]({unit})\W*$", name):
            return count
    return 1.0


def _to_number(value: Any) -> float | None:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = re.sub(r"(?i)\s*hz\s*$", "", value)
    try:
        return float(value) if isinstance(value, str | int | float | np.number) else None
    except (ValueError, TypeError):
        return None
