"""Samples of any kind, with all that is known about each."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_PER_SAMPLE = (
    "ids",
    "data",
    "labels",
    "groups",
    "is_blank",
    "times",
    "sequence",
    "units",
    "elapsed",
    "utc_offsets",
    "out_of_range",
    "siblings",
)


def with_infinities(values: np.ndarray, out_of_range: np.ndarray | None) -> np.ndarray:
    """`[rows, features]`, with an infinity of its sign for each reading beyond its range."""
    if out_of_range is None:
        return values
    return np.where(out_of_range, np.copysign(np.float32(np.inf), out_of_range), values)


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """A chunk of samples in input order. A slice, a mask or positions select some of them.

    Attributes:
        ids: `[samples]`, each one's file or row number.
        data: `Clips`, a `Video`, or `[samples, features]` of raw values.
        preprocessing: the `Kind` that made the data.
        labels: `[samples]`, 1 for anomalous, if known.
        groups: `[samples]`, if asked for.
        is_blank: `[samples]`, for those that hold no reading.
        left_out: unused columns, with the reason.
        listing: the files of frames or recordings.
        times: `[samples]`, `datetime64`, if known.
        sequence: `[samples]`, each one's day or run, if there are any.
        source: where they came from, for titles and messages.
        units: `[samples]`, the name of each one's machine, if there are several.
        is_utc: the times came with a zone, or as epochs. Otherwise they are as they were written.
        kept: a data frame of the input columns that were asked for.
        elapsed: `[samples]`, `timedelta64`, where times count from some start and are no dates.
        are_labels_guessed: they come from a column such as `fault`, which nobody named.
        utc_offsets: `[samples]`, the seconds by which a log's times were written ahead of UTC; NaN
            for a time in UTC, or with no zone.
        out_of_range: `[samples, features]` in a log that has such cells: 1 for a reading above its
            sensor's range, and -1 for one below. In `data` those are NaN.
        siblings: `[samples, sensors]` in a fleet: what the other machines read at the time, for
            the sensors that they explain; NaN where that is unknown.
        is_thinned: they are only stretches of a very large table.
    """

    ids: np.ndarray
    data: Any
    preprocessing: Any
    labels: np.ndarray | None
    groups: np.ndarray | None
    is_blank: np.ndarray
    left_out: dict[str, str]
    listing: Any = None
    times: np.ndarray | None = None
    sequence: np.ndarray | None = None
    source: str = "the data"
    units: np.ndarray | None = None
    is_utc: bool = False
    kept: Any = None
    elapsed: np.ndarray | None = None
    are_labels_guessed: bool = False
    utc_offsets: np.ndarray | None = None
    out_of_range: np.ndarray | None = None
    siblings: np.ndarray | None = None
    is_thinned: bool = False

    @classmethod
    def of(cls, data: Any, kind: Any, **known: Any) -> "Samples":
        """Numbers some samples.

        Args:
            data: their values.
            kind: the `Kind` that made them.
            **known: any other attributes.

        Returns:
            The samples, with nothing known of them but that.
        """
        count = len(data)
        bare = cls(np.arange(count), data, kind, None, None, np.zeros(count, bool), {})
        return bare.replace(**known)

    @classmethod
    def joined(cls, chunks: Sequence["Samples"]) -> "Samples":
        """Puts the chunks of one table together.

        Args:
            chunks: their samples.

        Returns:
            All of them, in that order.
        """
        first = chunks[0]
        if len(chunks) == 1:
            return first
        if any(chunk.out_of_range is not None for chunk in chunks):
            chunks = [chunk.replace(out_of_range=chunk._sides()) for chunk in chunks]
            first = chunks[0]
        joined = {
            name: np.concatenate([getattr(chunk, name) for chunk in chunks])
            for name in first._per_sample()
        }
        if first.kept is not None:
            joined["kept"] = pd.concat([chunk.kept for chunk in chunks], ignore_index=True)
        return first.replace(**joined)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: slice | np.ndarray | list[int]) -> "Samples":
        if isinstance(chosen, int):
            raise TypeError("Samples take a slice, a mask or positions. Read attributes by name")
        selected = {name: values[chosen] for name, values in self._per_sample().items()}
        if self.kept is not None:
            selected["kept"] = self.kept.iloc[chosen]
        return self.replace(**selected, listing=self.listing and self.listing.select(chosen))

    def replace(self, **changes: Any) -> "Samples":
        """Gives a copy with other attributes."""
        return dataclasses.replace(self, **changes)

    @property
    def stamps(self) -> np.ndarray | None:
        """`[samples]`, the `times` or else the `elapsed` in nanoseconds, if there are either."""
        moments = self.elapsed if self.times is None else self.times
        if moments is None:
            return None
        return moments.astype(f"{moments.dtype.kind}8[ns]").view(np.int64)

    def unit_of(self, row: int) -> str:
        """Gives the name of one sample's machine, which is empty if there are no units."""
        return "" if self.units is None else str(self.units[row])

    def by_unit(self) -> dict[str, np.ndarray]:
        """Groups the samples by their machine.

        Returns:
            Each unit's positions in input order. With no units, all are under `""`.
        """
        if self.units is None:
            return {"": np.arange(len(self))}
        codes, names = pd.factorize(self.units)
        positions = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return dict(zip(names.tolist(), positions, strict=False))

    def without_blanks(self) -> "Samples":
        """Leaves out the samples that hold no reading.

        Returns:
            The other samples.
        """
        return self[~self.is_blank] if self.is_blank.any() else self

    def with_infinities_set_apart(self) -> "Samples":
        """Moves the infinite values of rows from `data` to `out_of_range`.

        Returns:
            The same samples, with NaN there.
        """
        is_infinite = np.isinf(self.data)
        if not is_infinite.any():
            return self
        sides = np.where(is_infinite, np.sign(self.data), 0).astype(np.int8)
        return self.replace(data=np.where(is_infinite, np.nan, self.data), out_of_range=sides)

    def within_range(self) -> "Samples":
        """Takes the readings beyond their sensors' range for empty cells, as training must.

        Returns:
            The same samples, of which more may be blank.
        """
        if self.out_of_range is None:
            return self
        return self.replace(out_of_range=None, is_blank=self.is_blank | np.isnan(self.data).all(1))

    def _sides(self) -> np.ndarray:
        has_none = self.out_of_range is None
        return np.zeros(self.data.shape, np.int8) if has_none else np.asarray(self.out_of_range)

    def _per_sample(self) -> dict[str, Any]:
        attributes = {name: getattr(self, name) for name in _PER_SAMPLE}
        return {name: values for name, values in attributes.items() if values is not None}
