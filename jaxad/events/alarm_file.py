"""The alarms of more samples than memory should hold, in a temporary file."""

import collections
import io
import pickle
import tempfile

import numpy as np

from jaxad.core.samples import Samples
from jaxad.events.runs import timelines_of
from jaxad.kinds import Kind

_BYTES_IN_MEMORY = 2**24  # so that a small job needs no temporary folder


class AlarmFile:
    """Keeps each unit's alarms in time order. Of any other sample, one byte is in memory."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 (until `close`)
        self._chunks = collections.defaultdict[str, list[tuple[np.ndarray, int]]](list)

    def add(self, samples: Samples, is_alarm: np.ndarray, parts: np.ndarray) -> None:
        """Takes the next chunk, with the `[alarms, columns]` parts of its alarms."""
        positions = samples.by_unit()
        if is_alarm.any():
            positions = timelines_of(self._kind, samples)
        bare = samples.replace(preprocessing=None, listing=None, kept=None)
        if not self._kind.traits.has_sensors:
            bare = bare.replace(data=np.zeros((len(samples), 0)))

        row_of_parts = np.cumsum(is_alarm) - 1
        for unit, rows in positions.items():
            self._chunks[unit].append((is_alarm[rows], self._file.seek(0, io.SEEK_END)))
            alarms = rows[is_alarm[rows]]
            if len(alarms):
                pickle.dump((bare[alarms], parts[row_of_parts[alarms]]), self._file)

    def decisions(self) -> dict[str, np.ndarray]:
        """For each unit, whether its samples alarm, in time order. With no units, it is `""`."""
        return {
            unit: np.concatenate([is_alarm for is_alarm, _ in self._chunks[unit]])
            for unit in dict.fromkeys([*self._kind.longest_gaps, *self._chunks])
            if unit in self._chunks and self._kind.find_member(unit) is not None
        }

    def alarms(self, unit: str, numbers: np.ndarray) -> tuple[Samples, np.ndarray]:
        """Some of a unit's alarms, by their rising numbers in that order, and their parts."""
        samples = []
        parts = []
        first = 0
        for is_alarm, offset in self._chunks[unit]:
            stop = first + int(is_alarm.sum())
            chosen = numbers[(numbers >= first) & (numbers < stop)] - first
            if len(chosen):
                self._file.seek(offset)
                stored_samples, stored_parts = pickle.load(self._file)
                samples.append(stored_samples[chosen])
                parts.append(stored_parts[chosen])
            first = stop
        return Samples.joined(samples), np.concatenate(parts)

    def close(self) -> None:
        self._file.close()
