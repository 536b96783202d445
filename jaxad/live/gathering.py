"""Holding a fleet's rows until their siblings have come."""

import collections
import dataclasses
import json
import time
import zlib
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import warn
from jaxad.core.plain import from_plain, to_plain
from jaxad.core.samples import Samples
from jaxad.kinds import Kind
from jaxad.kinds.siblings import Reports
from jaxad.kinds.timeline import NEVER

WAIT_SECONDS = 2.0  # longer than a round of messages takes, and no delay worth noting for an alarm
_MOST_HELD = 2**16  # rows, which bounds the memory while a backlog lacks some machine
_REPORTS_KEPT = 64  # of each witness, so that a machine this many rows late still has siblings
_NUMBERS = ("data", "is_blank", "times", "elapsed", "sequence", "utc_offsets", "out_of_range")


class Gathering:
    """Gives rows back in the order in which they came, with their `siblings`.

    A row waits until every witness has sent one that is at least as late.

    Args:
        kind: the model's. Unless it has siblings, no row waits.
        saved: what `to_dict` gave, for this model or for another.
    """

    def __init__(self, kind: Kind, saved: dict[str, Any] | None = None) -> None:
        siblings = kind.siblings
        self._siblings = siblings
        self._columns = _columns_of(kind)
        self._checksum = zlib.crc32(json.dumps(siblings and dataclasses.astuple(siblings)).encode())
        self._held = collections.deque[tuple[float, Samples]]()  # each with when it came
        self._reports: list[Reports] = []
        self._reached = np.full(len(siblings.witnesses) if siblings else 0, NEVER)
        if saved:
            self._resume(kind, saved)

    def suits(self, kind: Kind) -> bool:
        """Whether a model of that kind can judge the rows that wait."""
        return _columns_of(kind) == self._columns

    def add(self, chunks: list[Samples]) -> None:
        for samples in chunks:
            self._held.append((time.monotonic(), samples))
            if self._siblings:
                self._note(self._siblings.take_reports(samples))

    def take_ready(self, is_idle: bool) -> list[Samples]:
        """The rows that need wait no longer. A wait ends only if the source `is_idle`."""
        if not self._siblings:
            return self.take_all()
        ready = []
        surplus = sum(len(samples) for _, samples in self._held) - _MOST_HELD
        while self._held:
            came, samples = self._held[0]
            is_overdue = is_idle and time.monotonic() - came >= WAIT_SECONDS
            count = len(samples) if is_overdue or surplus > 0 else self._count_complete(samples)
            if count < len(samples):
                ready += [samples[:count]] if count else []
                self._held[0] = came, samples[count:]
                break
            ready.append(self._held.popleft()[1])
            surplus -= count
        return self._complete(ready)

    def take_all(self) -> list[Samples]:
        """All the rows, with such siblings as have come."""
        ready = [samples for _, samples in self._held]
        self._held.clear()
        return self._complete(ready)

    def to_dict(self) -> dict[str, Any] | None:
        if not (self._reports or self._held):
            return None
        return {
            "columns": self._columns,
            "checksum": self._checksum,
            "reports": [to_plain(reports) for reports in self._reports],
            "held": [_to_plain(samples) for _, samples in self._held],
        }

    def _resume(self, kind: Kind, saved: dict[str, Any]) -> None:
        held = [_from_plain(fields, kind) for fields in saved["held"]]
        if saved["columns"] != self._columns:
            if held:
                warn(
                    f"{sum(map(len, held))} row(s) were waiting for their siblings, and are not "
                    "judged, since the model now has other columns"
                )
        elif saved["checksum"] != self._checksum:
            self.add(held)
        else:
            self._held.extend((time.monotonic(), samples) for samples in held)
            for reports in saved["reports"]:
                self._note(Reports(**from_plain(reports)))

    def _note(self, reports: Reports) -> None:
        """A witness has reached its last stamp, and not its highest, which may be a wrong one."""
        self._reports.append(reports)
        witnesses, lasts = np.unique(reports.witness[::-1], return_index=True)
        self._reached[witnesses] = reports.stamps[::-1][lasts]

    def _count_complete(self, samples: Samples) -> int:
        """How many of the first rows have all their siblings."""
        if samples.stamps is None:
            return len(samples)
        return int(np.append(samples.stamps > self._reached.min(), True).argmax())

    def _complete(self, ready: list[Samples]) -> list[Samples]:
        if not (self._siblings and ready):
            return ready
        reports = Reports.joined(self._reports)
        ready = list(self._siblings.add_from(reports, ready))

        waiting = [x.stamps.min() for _, x in self._held if x.stamps is not None]
        is_needed = reports.stamps >= min(waiting, default=np.iinfo(np.int64).max)
        groups = pd.Series(reports.stamps).groupby([reports.witness, is_needed])
        most = np.where(is_needed, _MOST_HELD, _REPORTS_KEPT)
        self._reports = [reports.select(groups.cumcount(ascending=False).to_numpy() < most)]
        return ready


def _columns_of(kind: Kind) -> list[Any]:
    return [kind.names, len(kind.arrays().get("offsets", ()))]


def _to_plain(samples: Samples) -> dict[str, Any]:
    fields = {name: to_plain(getattr(samples, name)) for name in _NUMBERS}
    units = None if samples.units is None else samples.units.tolist()
    return {"numbers": fields, "ids": samples.ids.tolist(), "units": units, "utc": samples.is_utc}


def _from_plain(saved: dict[str, Any], kind: Kind) -> Samples:
    fields = {name: from_plain(value) for name, value in saved["numbers"].items()}
    units = None if saved["units"] is None else np.array(saved["units"], object)
    known = {"ids": np.array(saved["ids"]), "units": units, "is_utc": saved["utc"]}
    return Samples.of(fields.pop("data"), kind, **fields, **known)
