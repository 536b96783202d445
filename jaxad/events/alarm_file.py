"""The alarms of more samples than memory should hold, in a temporary file."""

import io
import tempfile

import numpy as np

from jaxad.core.samples import Samples
from jaxad.kinds import Kind

_STORED = ("ids", "data", "times", "elapsed")


class AlarmFile:
    """An `excess.AlarmSource` for rows that come in time order. Of each, one byte is in memory."""

    def __init__(self, kind: Kind) -> None:
        self._kind, self._file = kind, tempfile.TemporaryFile()  # noqa: SIM115 (until `close`)
        self._decisions: dict[str, list[np.ndarray]] = {}
        self._offsets: dict[str, list[int]] = {}
        self._names: list[str] = []
        self._is_utc = False

    def add(self, samples: Samples, is_alarm: np.ndarray, parts: np.ndarray) -> None:
        """Takes the next samples, with the `[alarms, columns]` parts of their alarms."""
        stored = {name: own for name in _STORED if (own := getattr(samples, name)) is not None}
        self._names, self._is_utc = list(stored), samples.is_utc
        row_of_parts = np.cumsum(is_alarm) - 1
        for unit, rows in samples.by_unit().items():
            self._decisions.setdefault(unit, []).append(is_alarm[rows])
            self._offsets.setdefault(unit, []).append(self._file.seek(0, io.SEEK_END))
            if len(alarms := rows[is_alarm[rows]]):
                for array in (
                    *(own[alarms] for own in stored.values()),
                    parts[row_of_parts[alarms]],
                ):
                    np.save(self._file, array)

    def decisions(self) -> dict[str, np.ndarray]:
        units = [unit for unit in (*self._kind.unit_names, "") if unit in self._decisions]
        return {unit: np.concatenate(self._decisions[unit]) for unit in units}

    def alarms(self, unit: str, numbers: np.ndarray) -> tuple[Samples, np.ndarray]:
        found, first = [], 0
        for is_alarm, offset in zip(self._decisions[unit], self._offsets[unit], strict=True):
            stop = first + int(is_alarm.sum())
            if len(chosen := numbers[(numbers >= first) & (numbers < stop)] - first):
                self._file.seek(offset)
                found.append([np.load(self._file)[chosen] for _ in (*self._names, "parts")])
            first = stop
        *arrays, parts = map(np.concatenate, zip(*found, strict=True))
        known = dict(zip(self._names, arrays, strict=True))
        units = np.full(len(numbers), unit, object) if unit else None
        alarms = Samples.of(
            known.pop("data"), self._kind, units=units, is_utc=self._is_utc, **known
        )
        return alarms, parts

    def close(self) -> None:
        self._file.close()
