"""Samples' values as detectors take them: one interface for rows, clips and frames."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import chex
import jax.numpy as jnp
import numpy as np

from jaxad.core.rows import (
    MOST_ROWS,
    FlatSamples,
    Rows,
    as_rows,
    batch_size_for,
    flatten_samples,
    take_rows,
)
from jaxad.core.subsets import held_back, latest
from jaxad.core.times import Clock


class Batch(NamedTuple):
    """Consecutive samples, as a pytree: what a `Stream` advances over.

    Attributes:
        values: `[time, features]`.
        elapsed: `[time]`, seconds since the first sample of each one's sequence.
        is_first: `[time]`, whether a sequence starts here.
        steps: `[time]`, the time since the sample before, in a log's usual intervals.
        context: `[time, size]`, a log's set points and commands, standardised. It may be empty.
        clock: the samples' own times, if they were given.
        unit: the number of the machine that they all come from, in a log of several. For
            `Stream.fit_many` it is `[time]`.
        mode: `[time]`, the number of that machine's way of running.
    """

    values: chex.Array
    elapsed: chex.Array
    is_first: chex.Array
    steps: Any = None
    context: Any = None
    clock: Any = None
    unit: Any = None
    mode: Any = None

    @classmethod
    def of(cls, values: chex.Array, clock: Clock | None = None, unit: Any = None) -> "Batch":
        """One sequence from its start. Without a clock, its samples are a second apart."""
        steps = jnp.arange(values.shape[0])
        if clock is None:
            return cls(values, steps.astype(jnp.float32), steps == 0, unit=unit)
        elapsed = clock.since(Clock(clock.whole[0], clock.fraction[0]))
        return cls(values, elapsed, steps == 0, clock=clock, unit=unit)


class Inputs(abc.ABC):
    """The values of some samples, on the host. A sample is one or more of the `rows`."""

    is_pooled: ClassVar[bool] = False
    """Whether a sample has many rows, and scores their mean."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def __getitem__(self, chosen: np.ndarray | slice) -> Self: ...

    @property
    @abc.abstractmethod
    def rows(self) -> Rows:
        """`[rows, features]`, sample after sample."""

    @property
    def row_counts(self) -> np.ndarray:
        """`[samples]`."""
        return np.ones(len(self), int)

    @property
    def training_data(self) -> Any:
        """What `Detector.fit` takes."""
        return self.rows

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """`[rows, ...]` to `[samples, ...]`."""
        return values

    def batches(
        self, size: int | None = None, resumed_at: float | None = None
    ) -> Iterator[tuple[Any, int]]:
        """`Batch`es of one length, each with its count of real rows; the last is padded.

        Args:
            size: by default one that suits the rows' width.
            resumed_at: if the first sample goes on from earlier ones, its seconds into their
                sequence.
        """
        rows = self.rows
        counts = self.row_counts
        is_first = np.zeros(len(self), bool)
        is_first[[sequence[0] for sequence in self.sequences()]] = True
        elapsed, is_first = resume(np.arange(len(self), dtype=np.float32), is_first, resumed_at)

        elapsed = np.repeat(elapsed, counts)
        starts = np.zeros(len(rows), bool)
        starts[np.cumsum(counts) - counts] = is_first
        for positions, count in padded_ranges(len(rows), size or batch_size_for(rows, MOST_ROWS)):
            yield Batch(rows[positions], elapsed[positions], starts[positions]), count

    def split_by_unit(self) -> Iterator[tuple[np.ndarray, Self]]:
        """Each machine's positions in time order, and its inputs in that order."""
        yield np.arange(len(self)), self

    @property
    def is_blank(self) -> np.ndarray:
        """`[samples]`: those that hold no value at all, and so score NaN."""
        return np.zeros(len(self), bool)

    def choose_held_back(self, share: float, seed: int, has_memory: bool) -> np.ndarray:
        """`[samples]` booleans: those that set the first threshold, and are not trained on."""
        return latest(len(self), share) if has_memory else held_back(len(self), share, seed)

    def sequences(self) -> list[np.ndarray]:
        """The samples' positions in time order, for each stretch without a gap of one machine."""
        return [np.arange(len(self))]

    def of_each_unit(self) -> list[np.ndarray]:
        """The samples' positions in time order, for each machine."""
        return [np.arange(len(self))]

    def as_batch(self) -> Batch:
        """All the rows on the host: what `Stream.fit_many` takes."""
        count = len(self.rows)
        return Batch(np.asarray(self.rows), np.arange(count, dtype="f4"), np.arange(count) == 0)

    def with_their_past(self, chosen: np.ndarray) -> np.ndarray:
        """`[samples]` booleans: what a detector with memory must see to score the `chosen`."""
        return np.ones(len(self), bool)

    def means(self) -> np.ndarray:
        """`[samples, features]`: one row for each sample."""
        return np.asarray(self.rows)

    def summary(self) -> np.ndarray:
        """`means`, and whatever else tells samples apart."""
        return self.means()

    def signature(self) -> np.ndarray:
        """`[samples, few]`, the same on any device, by which training data is recognised."""
        return self.means()

    def for_refining(self, as_published: bool = False) -> "Inputs":
        """The same samples in the form that USDR's members train on."""
        return self

    def deviations(self) -> np.ndarray:
        """`[features]`, the standard deviation of each that `with_faults` can change."""
        return np.asarray(self.means().std(0, dtype=float))

    @abc.abstractmethod
    def with_faults(
        self, stretches: list[np.ndarray], features: np.ndarray, changes: np.ndarray
    ) -> "Inputs":
        """Copies of some `stretches` of one machine's samples, each a sequence of its own.

        Each copied sample has one of the `features`, which is moved by one of the `changes`.
        """

    @abc.abstractmethod
    def to_arrays(self) -> dict[str, np.ndarray]:
        """All that a detector needs of them, in a form that can be saved."""

    @abc.abstractmethod
    def from_arrays(self, arrays: dict[str, np.ndarray]) -> "Inputs":
        """Makes other inputs for the same model again, from their `to_arrays`."""


@dataclasses.dataclass(frozen=True)
class RowInputs(Inputs):
    """Samples that are one row each."""

    values: Rows

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: np.ndarray | slice) -> "RowInputs":
        positions = np.arange(len(self))[chosen]
        if isinstance(self.values, FlatSamples):
            return RowInputs(take_rows(self.values, positions))
        return RowInputs(self.values[positions])

    @property
    def rows(self) -> Rows:
        return self.values

    def with_faults(
        self, stretches: list[np.ndarray], features: np.ndarray, changes: np.ndarray
    ) -> Inputs:
        copies = np.array(self.values[np.concatenate(stretches)])
        copies[np.arange(len(copies)), features] += changes
        return RowInputs(copies)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"values": np.asarray(self.values)}

    def from_arrays(self, arrays: dict[str, np.ndarray]) -> Inputs:
        return RowInputs(arrays["values"])


def as_inputs(data: Any) -> Inputs:
    """`Inputs` as they are, and any array of samples as finite `[rows, features]`."""
    return data if isinstance(data, Inputs) else RowInputs(as_rows(flatten_samples(data)))


def resume(
    elapsed: np.ndarray, is_first: np.ndarray, seconds: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Makes the first sequence go on from an earlier one, so many `seconds` into that, if any.

    >>> resume(np.array([0.0, 1, 0]), np.array([True, False, True]), 60)
    (array([60., 61.,  0.]), array([False, False,  True]))
    """
    if seconds is None:
        return elapsed, is_first
    is_first = np.append(False, is_first[1:])
    goes_on = np.cumsum(is_first) == 0
    return (elapsed + seconds * goes_on).astype(elapsed.dtype), is_first


def padded_ranges(count: int, size: int) -> Iterator[tuple[np.ndarray, int]]:
    """Runs of `size` positions, each with its count of real ones. The last one repeats to fill.

    >>> [(positions.tolist(), real) for positions, real in padded_ranges(3, 2)]
    [([0, 1], 2), ([2, 2], 1)]
    """
    for start in range(0, count, size):
        yield np.arange(start, start + size).clip(max=count - 1), min(size, count - start)
