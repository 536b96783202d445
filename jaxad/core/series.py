"""A log's rows as a detector takes them: unit after unit, each in time order."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.inputs import Batch, Inputs, RowInputs, padded_ranges
from jaxad.core.samples import with_infinities
from jaxad.core.stretches import number_stretches
from jaxad.core.times import Clock

SECOND = 10**9
ROWS_AT_ONCE = 512  # enough to hide a call's cost, and little padding for a fleet's short units
_READINGS_AT_ONCE = 2**16  # in a wide log; a detector's views of more would leave the cache
_PER_ROW = ("values", "times", "place", "unit", "run", "shift", "out_of_range")


@dataclasses.dataclass(frozen=True)
class Series(Inputs):
    """Rows in input order, with what puts them in time order. `pooled` undoes that again.

    Attributes:
        values: `[rows, features]`, NaN where there is no reading.
        times: `[rows]`, in nanoseconds.
        place: `[rows]`, which sorts a unit's rows. Times do not, where a clock was set back.
        unit: `[rows]`, the number of each one's machine.
        run: `[rows]`. A unit's rows that differ in this do not follow one another.
        intervals: `[units]`, the usual seconds between rows.
        gaps: `[units]`, the seconds of silence after which the memory restarts.
        origin: `[features]`, what was taken off the raw readings.
        is_timed: the times can be set against those of the model's history.
        shift: `[rows]`, as in `Clock`, if the model goes by local time.
        out_of_range: `[rows, features]`, as in `Samples`. Such readings are infinite in `batches`,
            which are scored, and NaN in all that is learnt from.
        machines: `[units]`, if several of those are parts of one machine's history.
        metered: the features that are counters or angles, which mean little in a row alone.
    """

    values: np.ndarray
    times: np.ndarray
    place: np.ndarray
    unit: np.ndarray
    run: np.ndarray
    intervals: np.ndarray
    gaps: np.ndarray
    origin: np.ndarray
    is_timed: bool = True
    shift: np.ndarray | None = None
    out_of_range: np.ndarray | None = None
    machines: np.ndarray | None = None
    metered: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Series":
        selected = {name: part[chosen] for name, part in self._per_row().items()}
        return dataclasses.replace(self, **selected)

    def view(self, rows: np.ndarray) -> "Series":
        """The rows at these positions, to be read only. Consecutive ones are not copied."""
        is_a_run = len(rows) > 0 and (np.diff(rows) == 1).all()
        return self[rows[0] : rows[-1] + 1] if is_a_run else self[rows]

    @functools.cached_property
    def order(self) -> np.ndarray:
        steps = np.diff(self.unit)
        if ((steps > 0) | ((steps == 0) & (np.diff(self.place) >= 0))).all():
            return np.arange(len(self))
        return np.lexsort((self.place, self.unit))

    @functools.cached_property
    def is_first(self) -> np.ndarray:
        """`[rows]` in time order: whether a sequence starts here."""
        unit, run, times = (part[self.order] for part in (self.unit, self.run, self.times))
        is_gap = np.diff(times) / SECOND > self.gaps[unit[1:]]
        return np.append(True, (np.diff(unit) != 0) | (np.diff(run) != 0) | is_gap)

    @property
    def rows(self) -> np.ndarray:
        return self.values[self.order]

    @property
    def training_data(self) -> "Series":
        return self

    def of_each_unit(self) -> list[np.ndarray]:
        return np.split(
            self.order, np.cumsum(np.bincount(self.unit, minlength=len(self.gaps)))[:-1]
        )

    def with_features(self, more: np.ndarray) -> "Series":
        """With `[rows, more]` values after its own. They have no origin, and no range."""
        count = more.shape[1]
        sides = self.out_of_range
        return dataclasses.replace(
            self,
            values=np.hstack([self.values, more]),
            origin=np.pad(self.origin, (0, count)),
            out_of_range=None if sides is None else np.pad(sides, [(0, 0), (0, count)]),
        )

    def followed_by(self, others: "list[Series]") -> "Series":
        """With more rows of the same units."""
        parts = [part._per_row() for part in (self, *others)]
        joined: Any = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return dataclasses.replace(self, **joined)

    def regrouped(self, members: list[np.ndarray], units: np.ndarray) -> "Series":
        """Makes each of the `members`, some positions in one of the `units`, a unit by itself."""
        numbers = number_stretches(members)
        chosen = self[np.concatenate(members)]
        return dataclasses.replace(
            chosen,
            unit=numbers,
            intervals=self.intervals[units],
            gaps=self.gaps[units],
            machines=units,
        )

    @functools.cached_property
    def sequence_numbers(self) -> np.ndarray:
        """`[rows]` in time order."""
        return np.cumsum(self.is_first)

    def clock(self, rows: np.ndarray | slice = slice(None)) -> Clock:
        seconds, rest = np.divmod(self.times[rows], SECOND)
        shift = None if self.shift is None else self.shift[rows]
        return Clock(seconds.astype(np.int32), (rest / SECOND).astype(np.float32), shift)

    def sequences(self) -> list[np.ndarray]:
        return np.split(self.order, np.flatnonzero(self.is_first)[1:])

    def pooled(self, values: np.ndarray) -> np.ndarray:
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    @property
    def is_blank(self) -> np.ndarray:
        return np.asarray(np.isnan(with_infinities(self.values, self.out_of_range)).all(1))

    def split_by_unit(self) -> Iterator[tuple[np.ndarray, "Series"]]:
        return ((rows, self[rows]) for rows in self.of_each_unit() if len(rows))

    def batches(
        self, size: int | None = None, resumed_at: float | None = None
    ) -> Iterator[tuple[Batch, int]]:
        """For a series of one unit, as `split_by_unit` gives."""
        size = min(size or ROWS_AT_ONCE, max(1, _READINGS_AT_ONCE // self.values.shape[1]))
        for positions, count in padded_ranges(len(self), size):
            batch = self._batch(positions)
            if self.out_of_range is not None:
                sides = self.out_of_range[self.order[positions]]
                batch = batch._replace(values=with_infinities(np.asarray(batch.values), sides))
            if resumed_at is not None:
                batch = batch._replace(is_first=batch.is_first & (positions > 0))
            yield batch, count

    def choose_held_back(self, share: float, seed: int, has_memory: bool) -> np.ndarray:
        return super().choose_held_back(share, seed, has_memory)[np.argsort(self.order)]

    def as_batch(self) -> Batch:
        return self._batch(np.arange(len(self)))

    def means(self) -> np.ndarray:
        """With each missing reading as the one before it."""
        if not np.isnan(self.values).any():
            return self.values
        return self.pooled(pd.DataFrame(self.rows).ffill().bfill().fillna(0).to_numpy())

    def signature(self) -> np.ndarray:
        return np.nan_to_num(self.values)

    def for_refining(self, as_published: bool = False) -> Inputs:
        plain = np.delete(self.means(), self.metered, 1)
        return RowInputs(plain if plain.size else self.means())

    def deviations(self) -> np.ndarray:
        columns = (pd.Series(column, dtype=float) for column in self.values.T)
        return np.nan_to_num([column.std(ddof=0) for column in columns])

    def with_faults(
        self, stretches: list[np.ndarray], features: np.ndarray, changes: np.ndarray
    ) -> "Series":
        copies = self[np.concatenate(stretches)]
        places = np.arange(len(copies))
        copies.values[places, features] += changes
        begins_a_run = np.diff(copies.run, prepend=copies.run[:1]) != 0
        begins_a_run[np.cumsum(list(map(len, stretches)))[:-1]] = True
        return dataclasses.replace(copies, place=places, run=np.cumsum(begins_a_run))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self._per_row() | {"is_timed": np.asarray(self.is_timed)}

    def from_arrays(self, arrays: dict[str, np.ndarray]) -> "Series":
        parts: dict[str, Any] = {name: arrays.get(name) for name in _PER_ROW}
        return dataclasses.replace(self, is_timed=bool(arrays["is_timed"]), **parts)

    def _per_row(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in _PER_ROW}
        return {name: part for name, part in parts.items() if part is not None}

    def _batch(self, in_time: np.ndarray) -> Batch:
        rows = self.order[in_time]
        return Batch(
            self.values[rows],
            np.zeros(len(rows), np.float32),  # the clock says it better
            self.is_first[in_time],
            clock=self.clock(rows) if self.is_timed else None,
            unit=self.unit[rows[0]].astype(np.int32),
        )
