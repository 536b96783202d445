"""The one step at which a log's chunks may have to be held whole: putting them in time order."""

import contextlib
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import InputError, warn
from jaxad.core.samples import Samples
from jaxad.core.series import ROWS_AT_ONCE
from jaxad.data.formats.tables.time_reading import LATEST_ROW
from jaxad.kinds.timeline import NEVER, runs_of


def put_in_order(chunks: Iterable[tuple[Samples, int]]) -> Iterator[Samples]:
    """Gives the chunks as they are if each unit's times never go back, and else as one.

    Only the last row can show which it is, so the converted chunks wait in a temporary file.

    Args:
        chunks: from a `RowReader`, each with the `clock_period` of `complete_times`.
    """
    latest: dict[str, int] = {}
    last: int | None = None
    is_in_order = True
    empty_count = 0
    source = ""
    with contextlib.closing(Spool()) as spool:
        for samples, clock_period in chunks:
            if spool.count and (samples.stamps is None) != (last is None):
                raise InputError(
                    f"{samples.source}: has times in some of its parts and none in others. "
                    "Split it there"
                )
            if (stamps := samples.stamps) is not None:
                empty_count += int((stamps == NEVER).sum())
                samples = complete_times(samples, latest, last, clock_period)
                is_in_order &= _advance(latest, samples)
                last = latest[samples.unit_of(-1)]
            spool.add(samples)
            source = samples.source
        if empty_count:
            warn(f"{source}: {empty_count} row(s) have no time, and take that of the row before")

        if spool.count > 1 and is_in_order:
            yield from map(_as_one_run, _fill_batches(spool))
            return
        if spool.count > 1:
            progress.say(f"{source}: its rows are not in time order, so all are held and sorted.")
        whole = Samples.joined(list(spool))
        assert whole.sequence is not None
        units = np.zeros(len(whole)) if whole.units is None else pd.factorize(whole.units)[0]
        yield whole.replace(sequence=runs_of(whole.stamps, units, whole.sequence, whole.is_thinned))


def complete_times(
    samples: Samples, latest: Mapping[str, int | None], last: int | None, clock_period: int
) -> Samples:
    """Gives a row with no time that of the row before, and a bare clock its days.

    Args:
        samples: with times, of which some may be NaT.
        latest: each unit's latest stamp in earlier chunks.
        last: that of the very last row in those.
        clock_period: in nanoseconds, of a clock with no date that goes on from `last`; or 0.
    """
    stamps = samples.stamps
    assert stamps is not None
    is_empty = stamps == NEVER
    if clock_period and last is not None and not is_empty.all():
        periods = _periods_after(last, stamps[~is_empty], clock_period)
        stamps = np.where(is_empty, NEVER, stamps + periods * clock_period)
    if is_empty.any():
        units = pd.Series("", range(len(samples))) if samples.units is None else samples.units
        times = pd.Series(stamps, dtype="Int64").mask(is_empty)
        times = times.groupby([units, samples.sequence]).ffill()
        earlier = pd.array([latest.get(unit) for unit in units], dtype="Int64")
        times = times.fillna(pd.Series(earlier)).bfill().ffill().fillna(last or 0)
        stamps = times.to_numpy(np.int64)
    if samples.times is None:
        return samples.replace(elapsed=stamps.view("m8[ns]"))
    return samples.replace(times=stamps.view("M8[ns]"))


def _periods_after(last: int, stamps: np.ndarray, period: int) -> int:
    """The whole periods that make a clock go on from the `last` stamp, whichever way it runs."""
    first = int(stamps[0])
    if stamps[-1] < first:
        return round((last - first) / period)
    if first >= period:  # a duration, which never starts again
        return 0
    return max(0, -((first + int(period * LATEST_ROW) - last) // period))


def _advance(latest: dict[str, int], samples: Samples) -> bool:
    """Notes each unit's last stamp, and says whether none has gone back."""
    stamps = samples.stamps
    assert stamps is not None
    is_in_order = True
    for unit, rows in samples.by_unit().items():
        times = np.append(latest.get(unit, NEVER), stamps[rows])
        is_in_order &= bool((times[1:] >= times[:-1]).all())
        latest[unit] = int(times[-1])
    return is_in_order


def _as_one_run(samples: Samples) -> Samples:
    """Files whose times follow one another are one run."""
    if samples.stamps is None:
        return samples
    return samples.replace(sequence=np.zeros(len(samples), int))


def _fill_batches(chunks: Iterable[Samples]) -> Iterator[Samples]:
    """Joins a fleet's chunks until each unit's rows fill about a batch."""
    held = []
    units = set[str]()
    for samples in chunks:
        held.append(samples)
        units.update(samples.by_unit())
        if sum(map(len, held)) >= ROWS_AT_ONCE * len(units):
            yield Samples.joined(held)
            held = []
            units.clear()
    if held:
        yield Samples.joined(held)


class Spool:
    """Chunks in a temporary file, but for the latest, so that a lone one is never written."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.SpooledTemporaryFile(max_size=1)  # noqa: SIM115 (until `close`)
        self._latest: Any = None

    def add(self, samples: Samples) -> None:
        if self._latest is not None:
            pickle.dump(self._latest.replace(preprocessing=None), self._file, protocol=5)
        self._latest = samples
        self.count += 1

    def __iter__(self) -> Iterator[Samples]:
        self._file.seek(0)
        for _ in range(self.count - 1):
            yield pickle.load(self._file).replace(preprocessing=self._latest.preprocessing)
        yield self._latest

    def close(self) -> None:
        self._file.close()
