"""Samples of any kind, with all that is known about each."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

_AS_A_TUPLE = 8  # the attributes that it unpacks to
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
)


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """A batch of samples in input order. A slice, a mask or positions select some of them.

    It also unpacks, and takes an integer index, as the tuple of its first eight attributes.

    Attributes:
        ids: `[samples]`, each one's file or row number.
        data: `Clips`, a `Video`, or `[samples, features]` of raw values.
        preprocessing: the `Kind` that made the data.
        labels: `[samples]`, 1 for anomalous, if known.
        groups: `[samples]`, if asked for.
        is_blank: `[samples]`, for rows in which every cell that is used was empty.
        left_out: unused columns, with the reason.
        listing: the files of frames.
        times: `[samples]`, `datetime64`, if known.
        sequence: `[samples]`, each one's day or run, if there are any.
        source: where they came from, for titles and messages.
        units: `[samples]`, the name of each one's machine, if there are several.
        is_utc: the times came with a zone, or as epochs. Otherwise they are as they were written.
        elapsed: `[samples]`, `timedelta64`, where times count from some start and are no dates.
        kept: a data frame of the input columns that were asked for.
        are_labels_guessed: they come from a column such as `fault`, which nobody named.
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
        return bare._replace(**known)

    @classmethod
    def joined(cls, pieces: Sequence["Samples"]) -> "Samples":
        """Puts pieces of one table together.

        Args:
            pieces: their samples.

        Returns:
            All of them, in that order.
        """
        first, *others = pieces
        if not others:
            return first
        known = [name for name in _PER_SAMPLE if getattr(first, name) is not None]
        parts = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in known}
        if first.kept is not None:
            parts["kept"] = pd.concat([piece.kept for piece in pieces], ignore_index=True)
        return first._replace(**parts)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, field.name) for field in dataclasses.fields(self)[:_AS_A_TUPLE])

    def __getitem__(self, chosen: Any) -> Any:
        if isinstance(chosen, int):
            return tuple(self)[chosen]
        known = {name: getattr(self, name) for name in _PER_SAMPLE}
        parts = {name: values[chosen] for name, values in known.items() if values is not None}
        if self.kept is not None:
            parts["kept"] = self.kept.iloc[chosen]
        return self._replace(**parts, listing=self.listing and self.listing.select(chosen))

    def _replace(self, **changes: Any) -> "Samples":
        return dataclasses.replace(self, **changes)

    @property
    def stamps(self) -> np.ndarray | None:
        """`[samples]`, the `times` or else the `elapsed` in nanoseconds, if there are either."""
        known = self.elapsed if self.times is None else self.times
        return None if known is None else known.astype(f"{known.dtype.kind}8[ns]").view(np.int64)

    def by_unit(self) -> dict[str, np.ndarray]:
        """Groups the samples by their machine.

        Returns:
            Each unit's positions in input order. With no units, all are under `""`.
        """
        if self.units is None:
            return {"": np.arange(len(self))}
        positions: dict[str, list[int]] = {}
        for position, unit in enumerate(self.units.tolist()):
            positions.setdefault(unit, []).append(position)
        return {unit: np.array(own) for unit, own in positions.items()}

    def without_blanks(self) -> "Samples":
        """Leaves out the rows that hold no readings.

        Returns:
            The other samples.
        """
        return self[~self.is_blank] if self.is_blank.any() else self

    def with_readings(self, *more: Any) -> list[Any]:
        """The parts of `without_blanks` as a list.

        Args:
            *more: other `[samples]` arrays, or None.

        Returns:
            The data, the labels and each of `more`, without the blank rows.
        """
        kept = ~self.is_blank if self.is_blank.any() else slice(None)  # a slice copies nothing
        return [None if part is None else part[kept] for part in (self.data, self.labels, *more)]
