"""What thresholds can still detect: a quiet detector is not a good one."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from jaxad.core.time_text import duration_text

_HOUR = 3600
_MOST_LINES = 60  # of a terminal; the report has all


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """The smallest faults of one sensor that raised an event in every trial on healthy samples.

    Attributes:
        unit: the machine's name, which is empty if it is the only one.
        sensor: the column's.
        step: in the sensor's units, up or down. None if no size was caught.
        step_delay: the rows that it took in the slowest trial.
        ramp: in the sensor's units for each row. None if no slope was caught, or after `update`.
        ramp_delay: likewise.
        interval: the usual seconds between rows, if they have times.
        is_blind: the step is larger than the whole range of the sensor's history.
    """

    unit: str
    sensor: str
    step: float | None
    step_delay: int | None
    ramp: float | None
    ramp_delay: int | None
    interval: float | None
    is_blind: bool


def tabulate_sensitivity(measured: Sequence[Sensitivity]) -> pd.DataFrame:
    """A column for each attribute, with NaN for None."""
    names = [field.name for field in dataclasses.fields(Sensitivity)]
    table = pd.DataFrame(map(dataclasses.astuple, measured), columns=names)
    return table.astype(dict.fromkeys(names[2:-1], float))


def describe_sensitivity(measured: Sequence[Sensitivity]) -> pd.DataFrame:
    """A row of words for each sensor. In a fleet, it is that of the least sensitive machine."""
    worst: dict[str, Sensitivity] = {}
    for entry in measured:
        if entry.sensor not in worst or _rank(entry) > _rank(worst[entry.sensor]):
            worst[entry.sensor] = entry
    table = pd.DataFrame(map(_describe, worst.values()), pd.Index(list(worst), name="sensor"))
    if table["ramp"].eq("none").all():
        del table["ramp"]
    return table.loc[:, (table != "").any()]


def sensitivity_text(measured: Sequence[Sensitivity]) -> str:
    """That table as text, under a sentence on how to read it."""
    table = describe_sensitivity(measured).rename_axis(None).to_string(max_rows=_MOST_LINES)
    return f"The smallest faults caught in held-out history, in each sensor's units:\n{table}"


def _rank(entry: Sensitivity) -> tuple[bool, float]:
    return entry.is_blind, entry.step or float("inf")


def three_figures(value: float) -> str:
    """
    >>> three_figures(4671.2), three_figures(0.011749)
    ('4670', '0.0117')
    """
    return f"{float(f'{value:.3g}'):.9g}"


def _describe(entry: Sensitivity) -> dict[str, str]:
    def describe_delay(rows: int | None) -> str:
        if rows is None:
            return ""
        if rows == 0:
            return "at once"
        return duration_text(rows * entry.interval) if entry.interval else f"{rows} rows"

    ramp = "none"
    if entry.ramp is not None and entry.interval:
        ramp = f"{three_figures(entry.ramp * _HOUR / entry.interval)} an hour"
    elif entry.ramp is not None:
        ramp = f"{three_figures(entry.ramp)} a row"
    return {
        "step": "none" if entry.step is None else three_figures(entry.step),
        "caught in": describe_delay(entry.step_delay),
        "ramp": ramp,
        "caught after": describe_delay(entry.ramp_delay),
        "on unit": entry.unit,
        "note": "blind" if entry.is_blind else "",
    }
